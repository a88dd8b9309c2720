/* Rotations and precisions. */
#include "api.h"
#include "first_abi.h"

static const VastRotation UNTURNED = {0, 0, 0, 1}, TURNED = {0.1f, -0.5f, 0.26f, 0.82f};

static int same_rotation(VastRotation a, VastRotation b) {
    return a.x == b.x && a.y == b.y && a.z == b.z && a.w == b.w;
}

static const VastObject *updated(const VastClient *fay, const VastClient *gus, const VastPut *put) {
    OK(vast_put(fay, "top", put, NULL));
    return expect(gus, VAST_EVENT_UPDATE)->object;
}

static void a_turn_is_smoothed_and_stays(const VastClient *fay, const VastClient *gus) {
    VastPut put = put_at(vast_xy(0, 0), NULL);
    VastRotation drawn;
    uint64_t before_us;
    OK(vast_put(fay, "top", &put, NULL));
    const VastObject *top = expect(gus, VAST_EVENT_ENTER)->object;
    CHECK(!top->has_rotation && same_rotation(top->rotation, UNTURNED));
    CHECK(vast_object_smoothed_rotation(top, 0, &drawn) == VAST_OK && same_rotation(drawn, UNTURNED));
    FAILS(vast_object_smoothed_rotation(top, 0, NULL), VAST_ERROR_INVALID, "`rotation` is null");

    put.rotation = UNTURNED;
    CHECK(updated(fay, gus, &put)->has_rotation);
    OK(vast_time(gus, &before_us));
    put.rotation = TURNED;
    top = updated(fay, gus, &put);
    CHECK(same_rotation(top->rotation, TURNED));
    CHECK(vast_object_smoothed_rotation(top, before_us, &drawn) == VAST_OK && drawn.w > 0.95f);
    OK(vast_object_smoothed_rotation(top, before_us + 2000 * PATIENCE_MS, &drawn));
    CHECK(same_rotation(drawn, TURNED));

    put = put_at(vast_xy(1, 0), NULL);
    CHECK(same_rotation(updated(fay, gus, &put)->rotation, TURNED));
}

static void precisions_stay_until_a_flag_ends_them(const VastClient *fay, const VastClient *gus) {
    const VastRotation rounded = {0.1f, -0.5f, 0.3f, 0.8f};
    VastPut put = put_at(vast_xy(2.1, 0), NULL);
    put.precision = 0.5;
    put.rotation_precision = 0.1;
    const VastObject *top = updated(fay, gus, &put);
    CHECK(top->position.x == 2 && same_rotation(top->rotation, rounded));

    OK(first_abi_put(fay, "top", 7.1));
    const VastEvent *event = expect(gus, VAST_EVENT_UPDATE);
    CHECK(first_abi_x(event) == 7 && same_rotation(event->object->rotation, rounded));

    put = put_at(vast_xy(4.1, 0), NULL);
    put.flags = VAST_PUT_ROTATION_PRECISION;
    top = updated(fay, gus, &put);
    CHECK(top->position.x == 4 && same_rotation(top->rotation, TURNED));
    put.flags = VAST_PUT_PRECISION;
    CHECK(updated(fay, gus, &put)->position.x == 4.1);
}

static void bad_values_are_refused(const VastClient *fay) {
    VastPut put = put_at(vast_xy(0, 0), NULL);
    put.rotation.z = 90;
    FAILS(vast_put(fay, "top", &put, NULL), VAST_ERROR_INVALID, "of length 1");
    put.rotation = UNTURNED;
    put.precision = -1;
    FAILS(vast_put(fay, "top", &put, NULL), VAST_ERROR_INVALID, "from 1e-6 to 1e6");
    put.precision = 1;
    put.rotation_precision = 1;
    FAILS(vast_put(fay, "top", &put, NULL), VAST_ERROR_INVALID, "from 1e-5 to 0.1");
}

void test_rotations(const char *ticket) {
    const char *const types[] = {"top"};
    VastClient *fay = join(ticket, "fay", vast_xy(100, 0)), *gus = join(ticket, "gus", vast_xy(900, 0));
    VastWatchOptions options;
    VAST_INIT(options);
    options.types = types;
    options.type_count = 1;
    watch(gus, vast_area_everywhere(), &options);
    a_turn_is_smoothed_and_stays(fay, gus);
    bad_values_are_refused(fay);
    precisions_stay_until_a_flag_ends_them(fay, gus);
    vast_client_free(fay);
    vast_client_free(gus);
}
