/* Mistakes are errors with a message, and the session goes on. */
#include <math.h>

#include "api.h"

#define INVALID(call, words) FAILS(call, VAST_ERROR_INVALID, words)
#define NEEDS(argument, call) INVALID(call, "`" argument "` is null")

static void a_null_client_is_an_error(void) {
    VastArea area = vast_area_everywhere();
    VastPut put = put_at(vast_xy(0, 0), "");
    const VastEvent *event;
    const char *name;
    VastObject *object;
    VastView *view;
    VastPoint point;
    uint64_t number;
    uint32_t status;
    size_t size;
    double loss;
    NEEDS("client", vast_connect("", vast_xy(0, 0), NULL, NULL));
    NEEDS("client", vast_poll(NULL, &event));
    NEEDS("client", vast_wait(NULL, 1, &event));
    NEEDS("client", vast_renew(NULL, ""));
    NEEDS("client", vast_leave(NULL, NULL));
    NEEDS("client", vast_move(NULL, vast_xy(0, 0)));
    NEEDS("client", vast_publish(NULL, "c", &area, "", 0, 0, NULL));
    NEEDS("client", vast_send_bulk(NULL, "bob", "", 0, NULL));
    NEEDS("client", vast_send(NULL, "bob", "", 0, NULL));
    NEEDS("client", vast_flush(NULL, NULL));
    NEEDS("client", vast_room(NULL, NULL));
    NEEDS("client", vast_batch_begin(NULL));
    NEEDS("client", vast_batch_end(NULL));
    NEEDS("client", vast_subscribe(NULL, "c", &area, NULL, NULL, NULL));
    NEEDS("client", vast_unsubscribe(NULL, 1, NULL));
    NEEDS("client", vast_watch(NULL, &area, NULL, NULL, NULL));
    NEEDS("client", vast_unwatch(NULL, 1, NULL));
    NEEDS("client", vast_set_budget(NULL, 1, 1));
    NEEDS("client", vast_set_event_floor(NULL, "a/b", 1));
    NEEDS("client", vast_put(NULL, "o", &put, NULL));
    NEEDS("client", vast_emit(NULL, "o", "", 0));
    NEEDS("client", vast_remove(NULL, "o"));
    NEEDS("client", vast_give(NULL, "o", "bob", NULL));
    NEEDS("client", vast_set_adopts(NULL, 1));
    NEEDS("client", vast_interact(NULL, "a/b", "c", "", 0, NULL));
    NEEDS("client", vast_reply(NULL, NULL, "", 0));
    NEEDS("client", vast_refuse(NULL, NULL, ""));
    NEEDS("client", vast_object_find(NULL, "a/b", &object));
    NEEDS("client", vast_view(NULL, &view, &size));
    NEEDS("client", vast_status(NULL, &status));
    NEEDS("client", vast_name(NULL, &name));
    NEEDS("client", vast_position(NULL, &point));
    NEEDS("client", vast_matcher(NULL, &number));
    NEEDS("client", vast_payload_size_max(NULL, &size));
    NEEDS("client", vast_time(NULL, &number));
    NEEDS("client", vast_rtt(NULL, &number));
    NEEDS("client", vast_loss(NULL, &loss));
    CHECK(!event && !object && !view);
}

static void other_null_arguments_are_errors(const VastClient *client) {
    VastArea area = vast_area_everywhere(), hollow = vast_area_polygon(NULL, 3);
    VastClient *other;
    VastObject *copy;
    VastInteraction *interaction;
    const VastObject *lent;
    VastRotation rotation;
    const uint8_t *reply;
    size_t size;
    VastPoint point;
    NEEDS("ticket", vast_connect(NULL, vast_xy(0, 0), NULL, &other));
    NEEDS("ticket", vast_renew(client, NULL));
    NEEDS("event", vast_poll(client, NULL));
    NEEDS("channel", vast_publish(client, NULL, &area, "", 0, 0, NULL));
    NEEDS("area", vast_publish(client, "c", NULL, "", 0, 0, NULL));
    NEEDS("vertices", vast_publish(client, "c", &hollow, "", 0, 0, NULL));
    NEEDS("payload", vast_publish(client, "c", &area, NULL, 1, 0, NULL));
    NEEDS("to", vast_send_bulk(client, NULL, "", 0, NULL));
    NEEDS("to", vast_send(client, NULL, "", 0, NULL));
    NEEDS("area", vast_watch(client, NULL, NULL, NULL, NULL));
    NEEDS("put", vast_put(client, "o", NULL, NULL));
    NEEDS("object", vast_remove(client, NULL));
    NEEDS("interaction", vast_reply(client, NULL, "", 0));
    NEEDS("interaction", vast_interaction_clone(NULL, &interaction));
    NEEDS("time_us", vast_time(client, NULL));
    NEEDS("request", vast_request_poll(NULL));
    NEEDS("request", vast_request_reply(NULL, &reply, &size));
    NEEDS("object", vast_object_clone(NULL, &copy));
    NEEDS("object", vast_object_assign(NULL, NULL));
    NEEDS("object", vast_object_smoothed(NULL, 0, &point));
    NEEDS("object", vast_object_smoothed_rotation(NULL, 0, &rotation));
    NEEDS("view", vast_view_get(NULL, 0, &lent));
    vast_client_free(NULL);
    vast_request_free(NULL);
    vast_object_free(NULL);
    vast_view_free(NULL);
    vast_interaction_free(NULL);
}

static void bad_values_are_errors(const VastClient *client) {
    VastArea area = vast_area_everywhere(), bad = vast_area_circle(vast_xy(0, 0), -1);
    VastRequest *request = (VastRequest *)&area;
    VastSubscribeOptions options;
    INVALID(vast_subscribe(client, "c", &bad, NULL, NULL, &request), "radius");
    CHECK(request == NULL);
    INVALID(vast_publish(client, "\xff", &area, "", 0, 0, NULL), "`channel` is not UTF-8");
    INVALID(vast_publish(client, "c", &area, "", (size_t)-1, 0, NULL), "negative");
    INVALID(vast_publish(client, "c", &area, "", 0, 64, NULL), "unknown flags 0x40");
    INVALID(vast_publish(client, "c", &area, "", 0, VAST_PUBLISH_UNRELIABLE | VAST_PUBLISH_BULK, NULL), "not both");
    INVALID(vast_move(client, vast_xy(NAN, 0)), "NaN");
    INVALID(vast_batch_end(client), "no batch");
    bad.shape = 99;
    INVALID(vast_watch(client, &bad, NULL, NULL, NULL), "shape 99");
    VAST_INIT(options);
    options.replaces = 1000;
    FAILS(vast_subscribe(client, "c", &area, &options, NULL, NULL), VAST_ERROR_NOT_FOUND, "never gave");
    options.size = 0;
    INVALID(vast_subscribe(client, "c", &area, &options, NULL, NULL), "sizeof");
    FAILS(vast_unwatch(client, 1000, NULL), VAST_ERROR_NOT_FOUND, "no such watch");
    FAILS(vast_renew(client, "stub"), VAST_ERROR_TICKET, "ticket");
}

static void a_failure_to_connect_is_the_only_event(const char *ticket) {
    VastClient *client;
    const VastEvent *event;
    uint32_t status;
    FAILS(vast_connect("stub", vast_xy(0, 0), NULL, &client), VAST_ERROR_TICKET, "ticket");
    CHECK(client == NULL);

    /* This ticket leaves the name to its holder. */
    OK(vast_connect(ticket, vast_xy(0, 0), NULL, &client));
    CHECK(vast_status(client, &status) == VAST_OK && status == VAST_STATUS_CONNECTING);
    FAILS(vast_flush(client, NULL), VAST_ERROR_UNAVAILABLE, "still connecting");
    event = expect(client, VAST_EVENT_CLOSED);
    CHECK(event->error < 0 && strstr(event->message, "name"));
    CHECK(vast_status(client, &status) == VAST_OK && status == VAST_STATUS_CLOSED);
    FAILS(vast_poll(client, &event), VAST_ERROR_CLOSED, "no more events");
    FAILS(vast_flush(client, NULL), VAST_ERROR_CLOSED, "never connected");
    vast_client_free(client);
}

void test_misuse(const char *ticket) {
    VastClient *client = join(ticket, "clumsy", vast_xy(0, 0)), *hasty;
    a_null_client_is_an_error();
    other_null_arguments_are_errors(client);
    bad_values_are_errors(client);
    a_failure_to_connect_is_the_only_event(ticket);
    flush(client);
    CHECK(vast_shutdown(0) == VAST_PENDING);

    /* Neither an open batch nor an unfinished connect keeps a thread alive. */
    OK(vast_batch_begin(client));
    vast_client_free(client);
    OK(vast_connect(ticket, vast_xy(0, 0), NULL, &hasty));
    vast_client_free(hasty);
    OK(vast_shutdown(PATIENCE_MS));
}
