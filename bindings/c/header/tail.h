/* What follows is compiled into the program, so that each `size` is the one that it knows. */

/* Sets a struct's `size` and gives all other fields their defaults: `VastPut put; VAST_INIT(put);` */
#define VAST_INIT(value) (memset(&(value), 0, sizeof(value)), (void)((value).size = sizeof(value)))

/* A point that spans all heights. */
static inline VastPoint vast_xy(double x, double y) {
    VastPoint point = {x, y, 0, 0};
    return point;
}

static inline VastPoint vast_xyz(double x, double y, double z) {
    VastPoint point = {x, y, z, 1};
    return point;
}

static inline VastArea vast_area_everywhere(void) {
    VastArea area;
    VAST_INIT(area);
    area.shape = VAST_SHAPE_EVERYWHERE;
    return area;
}

static inline VastArea vast_area_point(VastPoint at) {
    VastArea area = vast_area_everywhere();
    area.shape = VAST_SHAPE_POINT;
    area.at = at;
    return area;
}

static inline VastArea vast_area_circle(VastPoint at, double radius) {
    VastArea area = vast_area_point(at);
    area.shape = VAST_SHAPE_CIRCLE;
    area.radius = radius;
    return area;
}

static inline VastArea vast_area_sphere(VastPoint at, double radius) {
    VastArea area = vast_area_circle(at, radius);
    area.shape = VAST_SHAPE_SPHERE;
    return area;
}

static inline VastArea vast_area_rect(VastPoint lowest, VastPoint highest) {
    VastArea area = vast_area_point(lowest);
    area.shape = VAST_SHAPE_RECT;
    area.to = highest;
    return area;
}

/* The area points to `vertices`, so they must last until it has been used. */
static inline VastArea vast_area_polygon(const VastPoint *vertices, uint32_t count) {
    VastArea area = vast_area_everywhere();
    area.shape = VAST_SHAPE_POLYGON;
    area.vertices = vertices;
    area.vertex_count = count;
    return area;
}

/* `area`, with its coordinates taken as relative to the client. */
static inline VastArea vast_area_following(VastArea area) {
    area.flags |= VAST_AREA_FOLLOW;
    return area;
}

static inline VastArea vast_area_around_me(double radius) {
    return vast_area_following(vast_area_circle(vast_xy(0, 0), radius));
}

#endif /* VAST_H */
