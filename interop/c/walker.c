/* A game loop that walks to and fro over a border, sending numbers: see ../cluster/native.test.ts. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "checks.h"

typedef struct Walker {
    VastClient *client;
    int laps, lap, handoffs, sent;
    int sees_tree, is_resuming, must_stop;
} Walker;

static void report_matcher(const Walker *walker, const char *event) {
    uint64_t matcher;
    OK(vast_matcher(walker->client, &matcher));
    printf("{\"event\":\"%s\",\"matcher\":%" PRIu64 "}\n", event, matcher);
}

static void hear(Walker *walker, const VastEvent *event) {
    switch (event->kind) {
    case VAST_EVENT_MESSAGE:
        printf("{\"event\":\"message\",\"text\":\"%.*s\"}\n", (int)event->payload_size,
               (const char *)event->payload);
        break;
    case VAST_EVENT_ENTER:
    case VAST_EVENT_LEAVE:
        if (SAME(event->object_name, "rust/tree")) walker->sees_tree = event->kind == VAST_EVENT_ENTER;
        printf("{\"event\":\"%s\",\"object\":\"%s\",\"removed\":%s}\n",
               event->kind == VAST_EVENT_ENTER ? "enter" : "leave", event->object_name,
               event->flags & VAST_IS_REMOVED ? "true" : "false");
        break;
    case VAST_EVENT_HANDOFF:
        walker->handoffs++;
        printf("{\"event\":\"handoff\",\"matcher\":%" PRIu64 "}\n", event->matcher);
        break;
    case VAST_EVENT_GAP:
        report_matcher(walker, "gap");
        break;
    case VAST_EVENT_REJECTED:
        puts("{\"event\":\"rejected\"}");
        break;
    case VAST_EVENT_DIRECT:
        walker->must_stop = 1;
        break;
    }
}

/* The tree is in view from the west side only. */
static void walk(Walker *walker) {
    int is_west = walker->lap % 2 == 0;
    if (walker->lap > walker->laps || walker->handoffs < walker->lap || walker->sees_tree != is_west) return;
    if (++walker->lap > walker->laps) {
        report_matcher(walker, "walked");
        return;
    }
    char state[32];
    snprintf(state, sizeof state, "lap %d", walker->lap);
    VastPut put = put_at(vast_xy(is_west ? 600 : 400, 100), state);
    OK(vast_move(walker->client, put.position));
    OK(vast_put(walker->client, "avatar", &put, NULL));
}

/* Direct sends and publications share one order. */
static void send_next(Walker *walker) {
    VastArea here = vast_area_around_me(0);
    char text[32];
    size_t size = (size_t)snprintf(text, sizeof text, "%d", walker->sent);
    if (walker->sent++ % 5 == 0) OK(vast_send(walker->client, "rust", text, size, NULL));
    else OK(vast_publish(walker->client, "up", &here, text, size, 0, NULL));
}

int main(int argc, char **argv) {
    CHECK(argc == 3);
    setvbuf(stdout, NULL, _IOLBF, 0);
    Walker walker = {.client = join(argv[1], "walker", vast_xy(400, 100)), .laps = atoi(argv[2])};
    subscribe(walker.client, "down", vast_area_around_me(200), NULL);
    watch(walker.client, vast_area_around_me(200), NULL);
    puts("{\"event\":\"ready\"}");

    while (!walker.must_stop) {
        const VastEvent *event;
        uint32_t status;
        while (vast_poll(walker.client, &event) == VAST_OK) hear(&walker, event);
        OK(vast_status(walker.client, &status));
        if (status == VAST_STATUS_RESUMING && !walker.is_resuming) puts("{\"event\":\"resuming\"}");
        walker.is_resuming = status == VAST_STATUS_RESUMING;
        walk(&walker);
        send_next(&walker);
        pause_ms(4);
    }
    flush(walker.client);
    printf("{\"event\":\"done\",\"sent\":%d}\n", walker.sent);
    vast_client_free(walker.client);
    OK(vast_shutdown(PATIENCE_MS));
    return 0;
}
