/* Greets those nearby, and prints what they say until one says "bye". */
#include <stdio.h>
#include <vast.h>

static VastResult greet(const VastClient *client) {
    VastArea nearby = vast_area_around_me(100);
    VastResult result = vast_subscribe(client, "chat", &nearby, NULL, NULL, NULL);
    return result < 0 ? result : vast_publish(client, "chat", &nearby, "hello", 5, 0, NULL);
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: chat TICKET NAME\n");
        return 2;
    }
    VastConnectOptions options;
    VAST_INIT(options);
    options.name = argv[2];
    options.connect_timeout_ms = 20000;
    VastClient *client;
    VastResult result = vast_connect(argv[1], vast_xy(0, 0), &options, &client);

    while (result >= 0) {
        const VastEvent *event;
        /* A game calls vast_poll in each frame instead, for as long as that gives VAST_OK. */
        if ((result = vast_wait(client, 1000, &event)) != VAST_OK) continue;
        if (event->kind == VAST_EVENT_CONNECTED) {
            result = greet(client);
        } else if (event->kind == VAST_EVENT_MESSAGE) {
            printf("%s: %.*s\n", event->from, (int)event->payload_size, (const char *)event->payload);
            if (event->payload_size == 3 && memcmp(event->payload, "bye", 3) == 0) break;
        } else if (event->kind == VAST_EVENT_CLOSED) {
            fprintf(stderr, "%s\n", event->message);
        }
    }
    if (result < 0) fprintf(stderr, "%s\n", vast_error_message());
    vast_client_free(client);
    vast_shutdown(5000);
    return result < 0;
}
