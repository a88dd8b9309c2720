#include "checks.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

void check(int holds, const char *condition, const char *file, int line) {
    if (holds) return;
    fprintf(stderr, "%s:%d: not true: %s\nlast error: %s\n", file, line, condition, vast_error_message());
    exit(1);
}

VastClient *join_with(const char *ticket, VastPoint at, const VastConnectOptions *options) {
    VastClient *client;
    OK(vast_connect(ticket, at, options, &client));
    CHECK(expect(client, VAST_EVENT_CONNECTED)->matcher != 0);
    return client;
}

VastClient *join(const char *ticket, const char *name, VastPoint at) {
    VastConnectOptions options;
    VAST_INIT(options);
    options.name = name;
    options.connect_timeout_ms = options.reply_timeout_ms = PATIENCE_MS;
    return join_with(ticket, at, &options);
}

const VastEvent *expect(const VastClient *client, uint32_t kind) {
    const VastEvent *event;
    do {
        OK(vast_wait(client, PATIENCE_MS, &event));
    } while (event->kind == VAST_EVENT_HANDOFF);
    if (event->kind != kind) {
        fprintf(stderr, "got kind %u, not %u: %s %s\n", event->kind, kind, event->object_name, event->message);
        abort();
    }
    return event;
}

int carries(const VastEvent *event, const char *text) {
    const uint8_t *bytes = event->object ? event->object->state : event->payload;
    size_t size = event->object ? event->object->state_size : event->payload_size;
    return size == strlen(text) && memcmp(bytes, text, size) == 0;
}

VastResult finish(VastRequest *request) {
    VastResult result = vast_request_wait(request, PATIENCE_MS);
    CHECK(vast_request_poll(request) == result);
    vast_request_free(request);
    return result;
}

void flush(const VastClient *client) {
    VastRequest *request;
    OK(vast_flush(client, &request));
    OK(finish(request));
}

uint32_t subscribe(const VastClient *client, const char *channel, VastArea area,
                   const VastSubscribeOptions *options) {
    uint32_t id;
    VastRequest *request;
    OK(vast_subscribe(client, channel, &area, options, &id, &request));
    OK(finish(request));
    return id;
}

uint32_t watch(const VastClient *client, VastArea area, const VastWatchOptions *options) {
    uint32_t id;
    VastRequest *request;
    OK(vast_watch(client, &area, options, &id, &request));
    OK(finish(request));
    return id;
}

VastPut put_at(VastPoint at, const char *state) {
    VastPut put;
    VAST_INIT(put);
    put.position = at;
    put.state = state;
    put.state_size = state ? strlen(state) : 0;
    return put;
}

void pause_ms(long count) {
    struct timespec span = {0, count * 1000000};
    nanosleep(&span, NULL);
}
