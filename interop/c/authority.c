/* A game with a server. Its arguments are tickets: a server's, a player's, and that of a tethered
 * player in the group red who may publish nothing. */
#include <stdio.h>

#include "checks.h"
#include "first_abi.h"

#define DONE(call) (OK(call), OK(finish(request)))

static const char *const RED[] = {"red"};
static VastRequest *request;

static VastAudience red_team(void) {
    VastAudience audience;
    VAST_INIT(audience);
    audience.groups = RED;
    audience.group_count = 1;
    return audience;
}

static void bad_use_is_refused(const char *ticket, const VastClient *gs, const VastClient *ann) {
    const char *const holed[] = {"red", NULL};
    VastArea here = vast_area_around_me(1);
    FAILS(vast_publish(ann, "chat", &here, "", 0, 0, NULL), VAST_ERROR_FORBIDDEN, "`publish`");
    FAILS(vast_move(ann, vast_xy(1, 1)), VAST_ERROR_FORBIDDEN, "`tethered`");
    FAILS(vast_presence(ann, NULL), VAST_ERROR_FORBIDDEN, "`server`");
    FAILS(vast_disconnect(ann, "gs", "", NULL), VAST_ERROR_FORBIDDEN, "`server`");
    FAILS(vast_group(gs, "ann", holed, 2, NULL, 0, NULL), VAST_ERROR_INVALID, "`add[]` is null");
    FAILS(vast_group(gs, "ann", NULL, 0, NULL, 1, NULL), VAST_ERROR_INVALID, "`remove` is null");
    FAILS(vast_attach(gs, "ann", "avatar", NULL), VAST_ERROR_INVALID, "<owner>/<type>");
    FAILS(vast_disconnect(gs, "ann", NULL, NULL), VAST_ERROR_INVALID, "`reason` is null");
    FAILS(vast_accept(gs, NULL), VAST_ERROR_INVALID, "`offer` is null");
    OK(vast_detach(gs, "nobody", &request));
    FAILS(finish(request), VAST_ERROR_NOT_FOUND, "nobody");

    static const char long_input[513];
    FAILS(vast_input(ann, "gs/avatar", long_input, sizeof long_input, NULL), VAST_ERROR_LIMIT, "512");

    VastAudience audience = red_team();
    FAILS(vast_publish_to(gs, "c", &here, NULL, "", 0, 0, NULL), VAST_ERROR_INVALID, "`audience` is null");
    FAILS(vast_publish_to(gs, "c", &here, &audience, "", 0, 3, NULL), VAST_ERROR_INVALID, "not both");
    audience.flags = VAST_AUDIENCE_ALL;
    FAILS(vast_publish_to(gs, "c", &here, &audience, "", 0, 0, NULL), VAST_ERROR_INVALID, "no names");
    audience.flags = VAST_AUDIENCE_ANYWHERE;
    FAILS(vast_publish_to(gs, "c", &here, &audience, "", 0, 0, NULL), VAST_ERROR_INVALID, "only an object's");
    audience.size = 0;
    FAILS(vast_publish_to(gs, "c", &here, &audience, "", 0, 0, NULL), VAST_ERROR_INVALID, "sizeof");

    VastClient *client;
    VastConnectOptions options;
    VAST_INIT(options);
    options.flags = VAST_CONNECT_JUDGE_OFFERS | VAST_CONNECT_ADOPT;
    FAILS(vast_connect(ticket, vast_xy(0, 0), &options, &client), VAST_ERROR_INVALID, "judges");
}

static void a_prediction_keeps_the_newest_inputs(void) {
    VastPrediction *prediction;
    const uint8_t *input;
    size_t count, size;
    OK(vast_prediction_new(&prediction));
    for (uint64_t number = 1; number <= 1030; number++) {
        OK(vast_prediction_add(prediction, number, &number, sizeof number));
    }
    CHECK(vast_prediction_reconcile(prediction, 0, &count) == VAST_OK && count == 1024);
    CHECK(vast_prediction_reconcile(prediction, 1028, &count) == VAST_OK && count == 2);
    const uint64_t oldest = 1029;
    OK(vast_prediction_get(prediction, 0, &input, &size));
    CHECK(size == sizeof oldest && memcmp(input, &oldest, size) == 0);
    FAILS(vast_prediction_get(prediction, 2, &input, &size), VAST_ERROR_INVALID, "2 inputs");
    FAILS(vast_prediction_add(NULL, 1, "", 0), VAST_ERROR_INVALID, "`prediction` is null");
    vast_prediction_free(prediction);
}

/* Each input is one byte, a step along x. */
static double predicted_x(VastPrediction *prediction, const VastObject *avatar) {
    double x = avatar->position.x;
    size_t count, size;
    OK(vast_prediction_reconcile(prediction, avatar->last_input, &count));
    for (size_t index = 0; index < count; index++) {
        const uint8_t *step;
        OK(vast_prediction_get(prediction, index, &step, &size));
        x += *step;
    }
    return x;
}

static void a_tethered_player_steers_its_avatar(const VastClient *gs, const VastClient *ann) {
    uint32_t sight = watch(ann, vast_area_around_me(50), NULL);
    VastPut put = put_at(vast_xy(100, 0), NULL);
    put.controller = "ann";
    OK(vast_put(gs, "avatar", &put, NULL));
    DONE(vast_attach(gs, "ann", "gs/avatar", &request));
    const VastObject *avatar = expect(ann, VAST_EVENT_ENTER)->object;
    CHECK(SAME(avatar->controller, "ann") && avatar->role == VAST_ROLE_SERVER && !avatar->has_audience);

    VastPrediction *prediction;
    const uint8_t steps[] = {5, 7};
    uint64_t numbers[2];
    OK(vast_prediction_new(&prediction));
    for (size_t index = 0; index < 2; index++) {
        OK(vast_input(ann, "gs/avatar", &steps[index], 1, &numbers[index]));
        OK(vast_prediction_add(prediction, numbers[index], &steps[index], 1));
        const VastEvent *input = expect(gs, VAST_EVENT_INPUT);
        CHECK(SAME(input->from, "ann") && SAME(input->object_name, "gs/avatar"));
        CHECK(input->number == numbers[index] && input->payload_size == 1 && *input->payload == steps[index]);
    }
    put = put_at(vast_xy(101, 0), NULL);
    put.flags = VAST_PUT_LAST_INPUT;
    OK(vast_put(gs, "avatar", &put, NULL));
    CHECK(predicted_x(prediction, expect(ann, VAST_EVENT_UPDATE)->object) == 113);
    /* The first step runs into a wall. */
    put = put_at(vast_xy(103, 0), NULL);
    put.last_input = numbers[0];
    OK(vast_put(gs, "avatar", &put, NULL));
    CHECK(predicted_x(prediction, expect(ann, VAST_EVENT_UPDATE)->object) == 110);
    /* A put of the first ABI version keeps the controller, and confirms what has been polled. */
    OK(first_abi_put(gs, "avatar", 109));
    avatar = expect(ann, VAST_EVENT_UPDATE)->object;
    CHECK(SAME(avatar->controller, "ann") && predicted_x(prediction, avatar) == 109);
    vast_prediction_free(prediction);

    put.controller = "";
    OK(vast_put(gs, "avatar", &put, NULL));
    CHECK(SAME(expect(ann, VAST_EVENT_UPDATE)->object->controller, ""));
    DONE(vast_detach(gs, "ann", &request));
    expect(ann, VAST_EVENT_LEAVE);
    DONE(vast_unwatch(ann, sight, &request));
    OK(vast_remove(gs, "avatar"));
}

static void an_audience_follows_the_groups(const VastClient *gs, const VastClient *bob) {
    const char *const names[] = {"bob"};
    VastArea everywhere = vast_area_everywhere();
    VastAudience red = red_team(), other;
    VastPut put = put_at(vast_xy(0, 0), NULL);
    put.audience = &red;
    OK(vast_put(gs, "unit", &put, NULL));
    OK(first_abi_put(gs, "unit", 1));
    flush(gs);
    subscribe(bob, "orders", everywhere, NULL);
    uint32_t sight = watch(bob, vast_area_circle(vast_xy(0, 0), 10), NULL);
    OK(vast_publish_to(gs, "orders", &everywhere, &red, "secret", 6, 0, NULL));
    OK(vast_publish(gs, "orders", &everywhere, "open", 4, 0, NULL));
    const VastEvent *event = expect(bob, VAST_EVENT_MESSAGE);
    CHECK(carries(event, "open") && event->role == VAST_ROLE_SERVER);

    DONE(vast_group(gs, "bob", RED, 1, NULL, 0, &request));
    CHECK(expect(bob, VAST_EVENT_ENTER)->object->has_audience);
    OK(vast_publish_to(gs, "orders", &everywhere, &red, "map", 3, VAST_PUBLISH_BULK, NULL));
    CHECK(carries(expect(bob, VAST_EVENT_MESSAGE), "map"));
    DONE(vast_group(gs, "bob", NULL, 0, RED, 1, &request));
    expect(bob, VAST_EVENT_LEAVE);

    VAST_INIT(other);
    other.flags = VAST_AUDIENCE_ALL;
    put.audience = &other;
    OK(vast_put(gs, "unit", &put, NULL));
    CHECK(!expect(bob, VAST_EVENT_ENTER)->object->has_audience);
    OK(vast_remove(gs, "unit"));
    expect(bob, VAST_EVENT_LEAVE);

    other.flags = VAST_AUDIENCE_ANYWHERE;
    other.names = names;
    other.name_count = 1;
    put.position = vast_xy(900, 900);
    OK(vast_put(gs, "bag", &put, NULL));
    CHECK(SAME(expect(bob, VAST_EVENT_ENTER)->object_name, "gs/bag"));
    OK(vast_remove(gs, "bag"));
    expect(bob, VAST_EVENT_LEAVE);
    DONE(vast_unwatch(bob, sight, &request));
}

static void offers_are_judged(const char *ticket, const VastClient *gs, const VastClient *bob) {
    VastWatchOptions servers;
    VAST_INIT(servers);
    servers.flags = VAST_WATCH_SERVERS_ONLY | VAST_ECHO;
    watch(bob, vast_area_everywhere(), &servers);
    VastPut put = put_at(vast_xy(0, 0), "gold");
    OK(vast_put(bob, "crate", &put, NULL));
    OK(vast_judge_offers(gs));
    OK(vast_give(bob, "crate", "gs", &request));
    const VastEvent *event = expect(gs, VAST_EVENT_OFFER);
    CHECK(SAME(event->from, "bob") && event->role == VAST_ROLE_PLAYER);
    CHECK(SAME(event->object_name, "bob/crate") && carries(event, "gold"));
    OK(vast_decline(gs, event->offer, "too heavy"));
    FAILS(finish(request), VAST_ERROR_REFUSED, "too heavy");

    VastOffer *kept;
    OK(vast_give(bob, "crate", "gs", &request));
    OK(vast_offer_clone(expect(gs, VAST_EVENT_OFFER)->offer, &kept));
    OK(vast_send(bob, "gs", "", 0, NULL));
    CHECK(expect(gs, VAST_EVENT_DIRECT)->role == VAST_ROLE_PLAYER);
    DONE(vast_accept(gs, kept));
    vast_offer_free(kept);
    CHECK(expect(gs, VAST_EVENT_ADOPTED)->role == VAST_ROLE_PLAYER);
    /* Only now that a server manages it does the watch take it. */
    CHECK(expect(bob, VAST_EVENT_ENTER)->object->role == VAST_ROLE_SERVER);

    OK(vast_interact(bob, "bob/crate", "open", "", 0, &request));
    event = expect(gs, VAST_EVENT_INTERACTION);
    CHECK(event->role == VAST_ROLE_PLAYER);
    DONE(vast_reply(gs, event->interaction, "", 0));

    VastConnectOptions options;
    VAST_INIT(options);
    options.name = "cat";
    options.flags = VAST_CONNECT_JUDGE_OFFERS;
    options.connect_timeout_ms = PATIENCE_MS;
    VastClient *cat = join_with(ticket, vast_xy(0, 0), &options);
    OK(vast_give(gs, "bob/crate", "cat", &request));
    event = expect(cat, VAST_EVENT_OFFER);
    CHECK(event->role == VAST_ROLE_SERVER);
    DONE(vast_accept(cat, event->offer));
    DONE(vast_leave(cat, &request));
    vast_client_free(cat);
}

static void has_left(const VastClient *gs, const char *name, uint32_t cause) {
    const VastEvent *event = expect(gs, VAST_EVENT_LEFT);
    CHECK(SAME(event->from, name) && event->cause == cause);
}

static void a_server_is_told_who_comes_and_goes(const char *ticket, const VastClient *gs, const VastClient *ann) {
    DONE(vast_presence(gs, &request));
    const VastEvent *event = expect(gs, VAST_EVENT_JOINED);
    CHECK(SAME(event->from, "ann") && event->role == VAST_ROLE_PLAYER);
    CHECK(event->group_count == 1 && SAME(event->groups[0], "red"));
    DONE(vast_disconnect(gs, "ann", "no camping", &request));
    event = expect(ann, VAST_EVENT_CLOSED);
    CHECK(event->error == VAST_ERROR_BANNED && SAME(event->message, "no camping"));
    has_left(gs, "ann", VAST_CAUSE_KICKED);

    VastClient *first = join(ticket, "dan", vast_xy(900, 0));
    CHECK(expect(gs, VAST_EVENT_JOINED)->group_count == 0);
    VastClient *second = join(ticket, "dan", vast_xy(900, 0));
    has_left(gs, "dan", VAST_CAUSE_REPLACED);
    expect(gs, VAST_EVENT_JOINED);
    vast_client_free(first);
    vast_client_free(second);
    has_left(gs, "dan", VAST_CAUSE_LEFT);
}

int main(int argc, char **argv) {
    CHECK(argc == 4);
    VastClient *gs = join(argv[1], "gs", vast_xy(100, 0)), *bob = join(argv[2], "bob", vast_xy(900, 0));
    VastClient *ann = join(argv[3], "ann", vast_xy(900, 0));
    bad_use_is_refused(argv[2], gs, ann);
    a_prediction_keeps_the_newest_inputs();
    a_tethered_player_steers_its_avatar(gs, ann);
    an_audience_follows_the_groups(gs, bob);
    offers_are_judged(argv[2], gs, bob);
    DONE(vast_leave(bob, &request));
    a_server_is_told_who_comes_and_goes(argv[2], gs, ann);
    vast_client_free(gs);
    vast_client_free(ann);
    vast_client_free(bob);
    OK(vast_shutdown(PATIENCE_MS));
    puts("all passed");
    return 0;
}
