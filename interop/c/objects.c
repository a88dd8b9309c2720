/* Objects, their events, interactions and handover. */
#include "api.h"

static void place(const VastClient *client, const char *object, VastPoint at, const char *state) {
    VastPut put = put_at(at, state);
    OK(vast_put(client, object, &put, NULL));
}

static void a_watch_has_types_and_a_margin(const VastClient *cat, const VastClient *dan) {
    const char *const types[] = {"ship"};
    VastWatchOptions options;
    VastRequest *request;
    VastObject *kept;
    VAST_INIT(options);
    options.types = types;
    options.type_count = 1;
    options.leave_margin = 5;
    options.falloff_near = 2000;
    options.falloff_far = 1000;
    options.falloff_sleep_ms = 100;
    VastArea area = vast_area_circle(vast_xy(0, 0), 10);
    CHECK(vast_watch(dan, &area, &options, NULL, NULL) == VAST_ERROR_INVALID);
    options.falloff_far = 3000;
    uint32_t id = watch(dan, area, &options);
    place(cat, "rock", vast_xy(0, 0), "unseen");
    place(cat, "ship/7", vast_xyz(1, 2, 3), "new");

    const VastEvent *event = expect(dan, VAST_EVENT_ENTER);
    const VastObject *ship = event->object;
    CHECK(carries(event, "new") && SAME(event->object_name, "cat/ship/7") && ship->version == 0);
    CHECK(SAME(ship->owner, "cat") && SAME(ship->type, "ship") && SAME(ship->id, "7"));
    CHECK(SAME(ship->manager, "cat") && ship->position.y == 2 && ship->position.z == 3);
    OK(vast_object_clone(ship, &kept));

    place(cat, "ship/7", vast_xy(13, 0), NULL);
    event = expect(dan, VAST_EVENT_UPDATE);
    CHECK(carries(event, "new") && event->object->birth == kept->birth && kept->version == 0);
    OK(vast_object_assign(kept, event->object));
    place(cat, "ship/7", vast_xy(16, 0), "");
    CHECK(expect(dan, VAST_EVENT_LEAVE)->flags == 0);
    OK(vast_object_assign(kept, kept));
    CHECK(SAME(kept->name, "cat/ship/7") && kept->version == 1 && !kept->position.has_z);
    vast_object_free(kept);

    options.replaces = id;
    CHECK(watch(dan, vast_area_everywhere(), &options) == id);
    CHECK(carries(expect(dan, VAST_EVENT_ENTER), ""));
    OK(vast_remove(cat, "ship/7"));
    CHECK(expect(dan, VAST_EVENT_LEAVE)->flags == VAST_IS_REMOVED);
    OK(vast_unwatch(dan, id, &request));
    OK(finish(request));
    OK(vast_remove(cat, "rock"));
    flush(cat);
}

static void a_late_watcher_gets_the_ring_from_its_floor(const VastClient *cat, const VastClient *dan) {
    VastPut put = put_at(vast_xy(0, 0), NULL);
    put.events_kept = 2;
    OK(vast_put(cat, "gun", &put, NULL));
    for (const char *shot = "01234"; *shot; shot++) OK(vast_emit(cat, "gun", shot, 1));
    flush(cat);
    OK(vast_set_event_floor(dan, "cat/gun", 1));
    watch(dan, vast_area_everywhere(), NULL);
    expect(dan, VAST_EVENT_ENTER);
    const VastEvent *event = expect(dan, VAST_EVENT_SKIPPED);
    CHECK(SAME(event->object_name, "cat/gun") && event->number == 1 && event->count == 2);
    event = expect(dan, VAST_EVENT_EMITTED);
    CHECK(SAME(event->object_name, "cat/gun") && event->number == 3 && carries(event, "3"));
    CHECK(carries(expect(dan, VAST_EVENT_EMITTED), "4"));
}

static void watchers_predict_what_is_not_sent(const VastClient *cat, const VastClient *dan) {
    VastPut put = put_at(vast_xy(800, 0), NULL);
    uint32_t is_sent;
    uint64_t now_us;
    VastPoint first, second, drawn;
    put.threshold = 1;
    CHECK(vast_put(cat, "car", &put, &is_sent) == VAST_OK && is_sent);
    expect(dan, VAST_EVENT_ENTER);
    put.position.x += 0.5;
    CHECK(vast_put(cat, "car", &put, &is_sent) == VAST_OK && !is_sent);
    put.velocity[1] = 4;
    CHECK(vast_put(cat, "car", &put, &is_sent) == VAST_OK && is_sent);
    const VastObject *car = expect(dan, VAST_EVENT_UPDATE)->object;
    OK(vast_time(dan, &now_us));
    OK(vast_object_predicted(car, now_us + 10000000, &first));
    OK(vast_object_predicted(car, now_us + 12000000, &second));
    CHECK(car->velocity[1] == 4 && first.x == 800.5 && second.y - first.y > 7.99 && second.y - first.y < 8.01);
    CHECK(vast_object_smoothed(car, now_us + 12000000, &drawn) == VAST_OK && drawn.y == second.y);
}

static void the_view_can_be_listed_and_limited(const VastClient *dan) {
    VastView *view;
    VastObject *found;
    const VastObject *first, *second;
    size_t count;
    CHECK(vast_view(dan, &view, &count) == VAST_OK && count == 2);
    OK(vast_set_budget(dan, VAST_NO_LIMIT, 1));
    CHECK(SAME(expect(dan, VAST_EVENT_LEAVE)->object_name, "cat/gun"));
    FAILS(vast_object_find(dan, "cat/gun", &found), VAST_ERROR_NOT_FOUND, "cat/gun");
    CHECK(vast_object_find(dan, "cat/car", &found) == VAST_OK && found->version == 1);
    vast_object_free(found);

    OK(vast_view_get(view, 0, &first));
    OK(vast_view_get(view, 1, &second));
    CHECK(SAME(first->type, "gun") ? SAME(second->type, "car") : SAME(second->type, "gun"));
    FAILS(vast_view_get(view, 2, &first), VAST_ERROR_INVALID, "has 2 objects");
    vast_view_free(view);
}

static void an_interaction_is_answered_at_once_or_later(const VastClient *cat, const VastClient *dan) {
    VastRequest *honk, *steal;
    VastInteraction *later;
    const uint8_t *reply;
    size_t size;
    OK(vast_interact(dan, "cat/car", "honk", "twice", 5, &honk));
    OK(vast_interact(dan, "cat/car", "steal", NULL, 0, &steal));
    const VastEvent *event = expect(cat, VAST_EVENT_INTERACTION);
    CHECK(SAME(event->from, "dan") && SAME(event->object_name, "cat/car"));
    CHECK(SAME(event->command, "honk") && carries(event, "twice"));
    OK(vast_interaction_clone(event->interaction, &later));
    OK(vast_refuse(cat, expect(cat, VAST_EVENT_INTERACTION)->interaction, "it is locked"));
    FAILS(finish(steal), VAST_ERROR_REFUSED, "it is locked");

    CHECK(vast_request_reply(honk, &reply, &size) == VAST_PENDING);
    OK(vast_reply(cat, later, "beep", 4));
    vast_interaction_free(later);
    OK(vast_request_wait(honk, PATIENCE_MS));
    CHECK(vast_request_reply(honk, &reply, &size) == VAST_OK && size == 4 && memcmp(reply, "beep", 4) == 0);
    vast_request_free(honk);
}

static void an_object_goes_to_a_client_that_adopts(const VastClient *cat, const VastClient *eve) {
    VastRequest *request;
    VastWatchOptions options;
    OK(vast_set_adopts(eve, 0));
    OK(vast_give(cat, "gun", "eve", &request));
    CHECK(finish(request) == VAST_ERROR_REFUSED);
    OK(vast_set_adopts(eve, 1));
    OK(vast_give(cat, "gun", "eve", &request));
    OK(finish(request));
    const VastEvent *event = expect(eve, VAST_EVENT_ADOPTED);
    CHECK(SAME(event->from, "cat") && SAME(event->object->name, "cat/gun"));

    place(eve, "cat/gun", vast_xy(-50, 0), "mine");
    flush(eve);
    VAST_INIT(options);
    options.flags = VAST_ECHO;
    watch(eve, vast_area_point(vast_xy(-50, 0)), &options);
    event = expect(eve, VAST_EVENT_ENTER);
    CHECK(carries(event, "mine") && SAME(event->object->manager, "eve"));
}

static void only_a_client_that_asks_is_told_when_a_watch_is_filled(const char *ticket, const VastClient *cat) {
    VastArea yard = vast_area_circle(vast_xy(0, -500), 10);
    VastConnectOptions options;
    VAST_INIT(options);
    options.name = "asker";
    options.flags = VAST_CONNECT_WATCHED;
    options.connect_timeout_ms = PATIENCE_MS;
    VastClient *asker = join_with(ticket, vast_xy(100, 0), &options), *plain = join(ticket, "plain", vast_xy(100, 0));
    place(cat, "well", vast_xy(0, -500), "deep");
    flush(cat);
    watch(plain, yard, NULL);
    CHECK(carries(expect(plain, VAST_EVENT_ENTER), "deep"));
    uint32_t id = watch(asker, yard, NULL);
    CHECK(carries(expect(asker, VAST_EVENT_ENTER), "deep"));
    CHECK(expect(asker, VAST_EVENT_WATCHED)->number == id);
    OK(vast_send(asker, "plain", "next", 4, NULL));
    CHECK(carries(expect(plain, VAST_EVENT_DIRECT), "next"));
    vast_client_free(asker);
    vast_client_free(plain);
}

void test_objects(const char *ticket) {
    VastClient *cat = join(ticket, "cat", vast_xy(100, 0)), *dan = join(ticket, "dan", vast_xy(900, 0));
    VastClient *eve = join(ticket, "eve", vast_xy(500, 900));
    a_watch_has_types_and_a_margin(cat, dan);
    a_late_watcher_gets_the_ring_from_its_floor(cat, dan);
    watchers_predict_what_is_not_sent(cat, dan);
    the_view_can_be_listed_and_limited(dan);
    an_interaction_is_answered_at_once_or_later(cat, dan);
    an_object_goes_to_a_client_that_adopts(cat, eve);
    only_a_client_that_asks_is_told_when_a_watch_is_filled(ticket, cat);
    vast_client_free(cat);
    vast_client_free(dan);
    vast_client_free(eve);
}
