/* Publishing, subscribing, sending, and the session. */
#include <pthread.h>
#include <stdlib.h>
#include <time.h>

#include "api.h"

static void say(const VastClient *client, const char *channel, VastPoint at, const char *text) {
    VastArea area = vast_area_point(at);
    OK(vast_publish(client, channel, &area, text, strlen(text), 0, NULL));
}

static void each_shape_hears_what_is_inside_it(const VastClient *ann, const VastClient *bob) {
    const VastPoint corners[] = {{0, 0, 0, 0}, {10, 0, 0, 0}, {0, 10, 0, 0}};
    const struct {
        VastArea area;
        VastPoint outside, inside;
    } cases[] = {
        {vast_area_point(vast_xy(1, 2)), vast_xy(2, 1), vast_xy(1, 2)},
        {vast_area_circle(vast_xy(0, 0), 10), vast_xy(8, 8), vast_xyz(7, 7, 500)},
        {vast_area_rect(vast_xy(0, 0), vast_xy(10, 20)), vast_xy(20, 10), vast_xy(10, 20)},
        {vast_area_polygon(corners, 3), vast_xy(6, 6), vast_xy(4, 4)},
        {vast_area_sphere(vast_xyz(0, 0, 50), 10), vast_xyz(0, 0, 0), vast_xyz(0, 0, 45)},
        {vast_area_around_me(10), vast_xy(0, 0), vast_xy(905, 0)},
    };
    VastSubscribeOptions options;
    VastRequest *request;
    VAST_INIT(options);
    for (size_t index = 0; index < sizeof cases / sizeof *cases; index++) {
        uint32_t id = subscribe(bob, "shapes", cases[index].area, &options);
        CHECK(index == 0 || id == options.replaces);
        options.replaces = id;
        say(ann, "shapes", cases[index].outside, "outside");
        say(ann, "shapes", cases[index].inside, "inside");
        const VastEvent *event = expect(bob, VAST_EVENT_MESSAGE);
        CHECK(carries(event, "inside") && SAME(event->from, "ann") && SAME(event->channel, "shapes"));
        CHECK(event->flags == VAST_IS_RELIABLE && SAME(event->command, "") && !event->object);
    }
    OK(vast_unsubscribe(bob, options.replaces, &request));
    OK(finish(request));
    say(ann, "shapes", vast_xy(905, 0), "unheard");
    OK(vast_send(ann, "bob", "a\0b", 3, NULL));
    const VastEvent *event = expect(bob, VAST_EVENT_DIRECT);
    CHECK(SAME(event->from, "ann") && event->payload_size == 3 && memcmp(event->payload, "a\0b", 3) == 0);
}

static void an_unreliable_publication_echoes(const VastClient *ann) {
    VastArea here = vast_area_following(vast_area_point(vast_xy(0, 0)));
    VastSubscribeOptions options;
    const VastEvent *event;
    VAST_INIT(options);
    options.flags = VAST_ECHO;
    subscribe(ann, "steps", vast_area_around_me(1), &options);
    OK(vast_batch_begin(ann));
    OK(vast_publish(ann, "steps", &here, NULL, 0, VAST_PUBLISH_UNRELIABLE, NULL));
    OK(vast_batch_end(ann));
    event = expect(ann, VAST_EVENT_MESSAGE);
    CHECK(event->flags == 0 && event->payload_size == 0);
    CHECK(vast_poll(ann, &event) == VAST_PENDING && vast_wait(ann, 5, &event) == VAST_PENDING);
}

static void a_send_to_nobody_is_rejected_by_its_number(const VastClient *ann) {
    uint64_t number;
    OK(vast_send(ann, "nobody", "", 0, &number));
    const VastEvent *event = expect(ann, VAST_EVENT_REJECTED);
    CHECK(event->flags == VAST_HAS_NUMBER && event->number == number);
    CHECK(event->error == VAST_ERROR_NOT_FOUND && strstr(event->message, "nobody"));
}

static void bulk_messages_arrive_whole_and_in_their_order(const VastClient *ann, const VastClient *bob) {
    enum { SIZE = 100000 };
    VastArea everywhere = vast_area_everywhere();
    uint64_t number;
    uint8_t *terrain = malloc(SIZE);
    for (size_t index = 0; index < SIZE; index++) terrain[index] = (uint8_t)(index % 251);
    subscribe(bob, "terrain", everywhere, NULL);
    OK(vast_publish(ann, "terrain", &everywhere, terrain, SIZE, VAST_PUBLISH_BULK, NULL));
    OK(vast_send_bulk(ann, "bob", "end", 3, NULL));
    const VastEvent *event = expect(bob, VAST_EVENT_MESSAGE);
    CHECK(event->flags == VAST_IS_RELIABLE && event->payload_size == SIZE);
    CHECK(memcmp(event->payload, terrain, SIZE) == 0 && carries(expect(bob, VAST_EVENT_DIRECT), "end"));
    free(terrain);
    OK(vast_send_bulk(ann, "nobody", "", 0, &number));
    CHECK(expect(ann, VAST_EVENT_REJECTED)->number == number);
}

enum { SENDS = 200 };

static void *send_patiently(void *client) {
    for (int count = 0; count < SENDS;) {
        int payload[256] = {count};
        VastRequest *request;
        VastResult result = vast_send(client, "bob", payload, sizeof payload, NULL);
        if (result == VAST_OK) {
            count++;
            continue;
        }
        CHECK(result == VAST_ERROR_FULL);
        OK(vast_room(client, &request));
        OK(finish(request));
    }
    return NULL;
}

static void threads_share_a_client_and_wait_for_room(const char *ticket, const VastClient *bob) {
    VastConnectOptions options;
    VAST_INIT(options);
    options.name = "narrow";
    options.connect_timeout_ms = PATIENCE_MS;
    options.send_bytes_max = 8192;
    VastClient *narrow = join_with(ticket, vast_xy(100, 0), &options);
    pthread_t threads[2];
    int heard[SENDS] = {0};
    for (int index = 0; index < 2; index++) OK(pthread_create(&threads[index], NULL, send_patiently, narrow));
    for (int index = 0, count; index < 2 * SENDS; index++) {
        memcpy(&count, expect(bob, VAST_EVENT_DIRECT)->payload, sizeof count);
        CHECK(++heard[count] <= (count == 0 ? 2 : heard[count - 1]));
    }
    for (int index = 0; index < 2; index++) OK(pthread_join(threads[index], NULL));
    vast_client_free(narrow);
}

static void the_session_tells_how_it_stands(const VastClient *ann, const char *ticket) {
    const char *name;
    uint32_t status;
    uint64_t matcher, time_us, rtt_us;
    size_t size;
    double loss;
    VastPoint at;
    CHECK(vast_name(ann, &name) == VAST_OK && SAME(name, "ann"));
    CHECK(vast_status(ann, &status) == VAST_OK && status == VAST_STATUS_ONLINE);
    CHECK(vast_matcher(ann, &matcher) == VAST_OK && matcher != 0);
    OK(vast_move(ann, vast_xyz(101, 2, 3)));
    CHECK(vast_position(ann, &at) == VAST_OK && at.x == 101 && at.y == 2 && at.z == 3 && at.has_z);
    OK(vast_time(ann, &time_us));
    CHECK(llabs((long long)(time_us / 1000000) - time(NULL)) < 30);
    while (vast_rtt(ann, &rtt_us) == VAST_PENDING) pause_ms(10);
    CHECK(rtt_us > 0 && rtt_us < PATIENCE_MS * 1000);
    CHECK(vast_loss(ann, &loss) == VAST_OK && loss >= 0 && loss < 1);
    OK(vast_renew(ann, ticket));
    OK(vast_payload_size_max(ann, &size));
    char *large = calloc(size + 1, 1);
    FAILS(vast_send(ann, "bob", large, size + 1, NULL), VAST_ERROR_LIMIT, "payload_bytes_max");
    free(large);
}

void test_messages(const char *ticket) {
    VastClient *ann = join(ticket, "ann", vast_xy(100, 0)), *bob = join(ticket, "bob", vast_xy(900, 0));
    each_shape_hears_what_is_inside_it(ann, bob);
    an_unreliable_publication_echoes(ann);
    a_send_to_nobody_is_rejected_by_its_number(ann);
    bulk_messages_arrive_whole_and_in_their_order(ann, bob);
    threads_share_a_client_and_wait_for_room(ticket, bob);
    the_session_tells_how_it_stands(ann, ticket);

    VastClient *usurper = join(ticket, "bob", vast_xy(900, 0));
    CHECK(expect(bob, VAST_EVENT_CLOSED)->error == VAST_ERROR_REPLACED);
    vast_client_free(bob);

    /* The request outlives its client. */
    VastRequest *request;
    OK(vast_send(ann, "bob", "last", 4, NULL));
    OK(vast_leave(ann, &request));
    vast_client_free(ann);
    OK(finish(request));
    CHECK(carries(expect(usurper, VAST_EVENT_DIRECT), "last"));
    vast_client_free(usurper);
}
