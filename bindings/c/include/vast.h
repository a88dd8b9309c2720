/* The C library of VAST, spatial publish/subscribe for games. C99 or C++11.
 * Generated: to change it, edit bindings/c and run `UPDATE_HEADER=1 cargo test -p vast-c`.
 *
 * Errors     A negative VastResult is an error, and vast_error_message() says why. A null pointer
 *            is an error, except: where a comment allows it; for a payload of size 0; for the
 *            `request` that an operation gives, if you do not want it; and in the _free functions.
 * Strings    UTF-8, ended by a NUL. Arguments are copied before the call returns.
 * Ownership  You own a `VastThing *` that you are given, and pass it once to its _free function.
 *            If the call fails it is null. A `const` pointer is lent, for as long as stated.
 * Blocking   Only vast_wait, vast_request_wait and vast_shutdown block. There are no callbacks.
 * Threads    Any threads may use a client at once, but only one may poll it, and none may be using
 *            it when it is freed. Everything else is for one thread at a time, whichever that is.
 * Versions   Nothing here will be changed or removed. Structs grow at their end, so start those
 *            with a `size` from VAST_INIT. Ignore event kinds and flags that you do not know.
 */

#ifndef VAST_H
#define VAST_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

// The version of this header. It rises with every addition.
#define VAST_ABI_VERSION 3

// The point `at`.
#define VAST_SHAPE_POINT 1

// All within `radius` of `at`, at all heights.
#define VAST_SHAPE_CIRCLE 2

// From the lowest corner `at` to the highest corner `to`, at all heights.
#define VAST_SHAPE_RECT 3

// The simple polygon of `vertices`, at all heights.
#define VAST_SHAPE_POLYGON 4

// All within `radius` of `at` in three dimensions.
#define VAST_SHAPE_SPHERE 5

// All of the world.
#define VAST_SHAPE_EVERYWHERE 6

// The area's coordinates are relative to the client, wherever that goes.
#define VAST_AREA_FOLLOW 1

// Everyone, as if there were no audience. Nothing else may be set.
#define VAST_AUDIENCE_ALL 1

// The audience sees the object at any distance, through any watch that takes its type.
#define VAST_AUDIENCE_ANYWHERE 2

// Accept objects that others give. By default only a client with the role `server` does.
#define VAST_CONNECT_ADOPT 1

// Decline them, even as a `server`.
#define VAST_CONNECT_NO_ADOPT 2

// Get a `VAST_EVENT_WATCHED` for each watch.
#define VAST_CONNECT_WATCHED 4

// Get a `VAST_EVENT_OFFER` for each object that another client wants to give.
#define VAST_CONNECT_JUDGE_OFFERS 8

// The client has been admitted: `matcher`. This is the first event, unless connecting fails.
#define VAST_EVENT_CONNECTED 1

// The session has ended, or never began: `error`, `message`. This is the last event.
#define VAST_EVENT_CLOSED 2

// A publication matched a subscription: `from`, `role`, `channel`, `payload`, `VAST_IS_RELIABLE`.
#define VAST_EVENT_MESSAGE 3

// Another client sent to this one by name: `from`, `role`, `payload`.
#define VAST_EVENT_DIRECT 4

// An object came into view: `object`.
#define VAST_EVENT_ENTER 5

// An object in view has a higher version: `object`. Versions in between may be skipped.
#define VAST_EVENT_UPDATE 6

// An object is no longer in view: `object`, `VAST_IS_REMOVED`.
#define VAST_EVENT_LEAVE 7

// An object in view emitted an event: `object_name`, `number`, `payload`.
#define VAST_EVENT_EMITTED 8

// `count` events from `number` on fell out of the ring of `object_name` before they could be sent.
#define VAST_EVENT_SKIPPED 9

// Another client waits for a reply: `interaction`, `from`, `role`, `object_name`, `command`,
// `payload`.
#define VAST_EVENT_INTERACTION 10

// This client now manages `object`, which `from`, of this `role`, gave it. Write it by its full name.
#define VAST_EVENT_ADOPTED 11

// This client has lost `object_name` through no act of its own: `error`, `message`.
#define VAST_EVENT_REVOKED 12

// An operation without a request was refused: `error`, `message`, `VAST_HAS_NUMBER`.
#define VAST_EVENT_REJECTED 13

// Another `matcher` serves the client from here on. Nothing needs doing.
#define VAST_EVENT_HANDOFF 14

// Reliable messages may have been lost before this point, as after a resume.
#define VAST_EVENT_GAP 15

// All that was in the area of a watch when it took effect has entered. `number` is the watch's id.
// Only a client that has connected with `VAST_CONNECT_WATCHED` gets it.
#define VAST_EVENT_WATCHED 16

// The controller of an object that this client manages sent an input: `from`, `object_name`,
// `number`, `payload`.
#define VAST_EVENT_INPUT 17

// `from`, of this `role`, wants to give `object`, all of which but the name is as `from` says. Judge
// `offer`. Only a client that judges offers gets it.
#define VAST_EVENT_OFFER 18

// The client `from` is in the game: `role`, `groups`. Only `vast_presence` brings it.
#define VAST_EVENT_JOINED 19

// The client `from` no longer is: `cause`.
#define VAST_EVENT_LEFT 20

// It has ended its session.
#define VAST_CAUSE_LEFT 1

// It has crashed, or lost its network or its matcher, and has not resumed in time.
#define VAST_CAUSE_LOST 2

// Another login has taken its name.
#define VAST_CAUSE_REPLACED 3

// A server or an operator has disconnected it, or its matcher has for bad input.
#define VAST_CAUSE_KICKED 4

// The message was published reliably.
#define VAST_IS_RELIABLE 1

// The object has ended for everyone, rather than gone out of sight.
#define VAST_IS_REMOVED 2

// What was rejected is the publication or send with this `number`.
#define VAST_HAS_NUMBER 4

// The first event has yet to be polled.
#define VAST_STATUS_CONNECTING 1

// A matcher serves the client.
#define VAST_STATUS_ONLINE 2

// Its matcher is silent or gone. Operations queue until it has one again.
#define VAST_STATUS_RESUMING 3

// The session has ended.
#define VAST_STATUS_CLOSED 4

// The client gets its own publications too, or sees the objects that it manages.
#define VAST_ECHO 1

// The watch takes only objects that servers manage, so that no player can pass its own off as theirs.
#define VAST_WATCH_SERVERS_ONLY 2

// For `vast_set_budget`.
#define VAST_NO_LIMIT 4294967295

// `threshold` counts even though it is 0.
#define VAST_PUT_THRESHOLD 1

// `events_kept` counts even though it is 0.
#define VAST_PUT_EVENTS_KEPT 2

// `precision` counts even though it is 0, which makes the object exact again.
#define VAST_PUT_PRECISION 4

// `rotation_precision` counts even though it is 0, which makes the rotation exact again.
#define VAST_PUT_ROTATION_PRECISION 8

// `last_input` counts even though it is 0.
#define VAST_PUT_LAST_INPUT 16

// Publish at most once, and never after a newer one of this client on this channel.
#define VAST_PUBLISH_UNRELIABLE 1

// Publish reliably in the background, as `vast_send_bulk` sends.
#define VAST_PUBLISH_BULK 2

// A game on a player's machine.
#define VAST_ROLE_PLAYER 1

// A trusted game server.
#define VAST_ROLE_SERVER 2

// A session with a cluster. Free it with `vast_client_free`.
typedef struct VastClient VastClient;

// A command that waits for `vast_reply` or `vast_refuse`. Without either, its sender times out.
typedef struct VastInteraction VastInteraction;

// An object that waits for `vast_accept` or `vast_decline`. Without either, its giver times out.
typedef struct VastOffer VastOffer;

// The last 1,024 inputs of one object that its manager has yet to apply. Free it with
// `vast_prediction_free`.
typedef struct VastPrediction VastPrediction;

// An operation that is under way. Free it with `vast_request_free`.
typedef struct VastRequest VastRequest;

// The objects that were in view at one moment. Free it with `vast_view_free`.
typedef struct VastView VastView;

// `VAST_OK`, `VAST_PENDING` or an error. Every negative value is an error, known or not.
typedef int32_t VastResult;

// A position. This struct will never grow.
typedef struct VastPoint {
    // On the ground plane.
    double x;
    // On the ground plane.
    double y;
    // The height, if `has_z` is not 0.
    double z;
    // Without a height a point spans all heights.
    uint64_t has_z;
} VastPoint;

// The settings of a session. A field that is 0 has its default.
typedef struct VastConnectOptions {
    // `sizeof(VastConnectOptions)`.
    uint32_t size;
    // `VAST_CONNECT_` flags.
    uint32_t flags;
    // The client's name. Needed if the ticket lets its holder choose.
    const char *name;
    // The wait for an entry server: 5 s.
    uint32_t connect_timeout_ms;
    // How long to look for another matcher after losing one: 30 s.
    uint32_t resume_timeout_ms;
    // The wait for the other client in an interaction or a handover: 5 s.
    uint32_t reply_timeout_ms;
    // The unsent and unconfirmed bytes from which sends fail with `VAST_ERROR_FULL`: 16 MiB.
    uint64_t send_bytes_max;
    // The bytes of unpolled events from which the client stops reading: 16 MiB.
    uint64_t event_bytes_max;
} VastConnectOptions;

// A unit quaternion. {0, 0, 0, 1} does not turn.
typedef struct VastRotation {
    // The axis's x, times the sine of half the angle.
    float x;
    // Likewise its y.
    float y;
    // Likewise its z.
    float z;
    // The cosine of half the angle.
    float w;
} VastRotation;

// One version of an object. Only the library makes these.
typedef struct VastObject {
    // The library's own.
    const void *internal;
    // `<owner>/<type>[/<id>]`.
    const char *name;
    // The first part of the name.
    const char *owner;
    // The second part.
    const char *type;
    // The third part, or "".
    const char *id;
    // The client that writes it: the owner, unless the object was given away.
    const char *manager;
    // Bytes, with no NUL after them.
    const uint8_t *state;
    // The length of `state`.
    size_t state_size;
    // Tells this object from an earlier or later one of the same name.
    uint64_t birth;
    // Rises with each change, from 0.
    uint64_t version;
    // Where its manager last put it.
    struct VastPoint position;
    // Units a second along x, y and z.
    float velocity[3];
    // 1 if its manager has ever turned it, and otherwise 0.
    uint32_t has_rotation;
    // How its manager last turned it. Without a rotation, {0, 0, 0, 1}.
    struct VastRotation rotation;
    // Its manager's `VAST_ROLE_`, as the cluster knows it.
    uint32_t role;
    // 1 if it is hidden from some clients, and otherwise 0.
    uint32_t has_audience;
    // The client that may send it inputs, or "".
    const char *controller;
    // For its controller: the number of the last input that this version holds the effect of, or 0.
    uint64_t last_input;
} VastObject;

// Something that happened. Its kind says which fields count; the others are 0, null or "".
typedef struct VastEvent {
    // A `VAST_EVENT_` value. Ignore those that you do not know.
    uint32_t kind;
    // `VAST_IS_` and `VAST_HAS_` flags. Ignore those that you do not know.
    uint32_t flags;
    // The other client's name.
    const char *from;
    // A message's channel.
    const char *channel;
    // What an interaction asks for.
    const char *command;
    // The full name of the object, in every event about one.
    const char *object_name;
    // The object. Keep it with `vast_object_clone`.
    const struct VastObject *object;
    // What to answer. To do so after the next poll, use `vast_interaction_clone`.
    const struct VastInteraction *interaction;
    // Bytes, with no NUL after them.
    const uint8_t *payload;
    // The length of `payload`.
    size_t payload_size;
    // The place in an object's stream, the number of a rejected send or of an input, or a watch's id.
    uint64_t number;
    // How many events were skipped.
    uint64_t count;
    // A matcher's id.
    uint64_t matcher;
    // The cause, for people.
    const char *message;
    // The cause, for programs.
    VastResult error;
    // The `VAST_ROLE_` of `from`, as the cluster knows it.
    uint32_t role;
    // A `VAST_CAUSE_` value: why a client has left.
    uint32_t cause;
    // The length of `groups`.
    uint32_t group_count;
    // The groups that a client is in as it joins.
    const char *const *groups;
    // What to judge. To do so after the next poll, use `vast_offer_clone`.
    const struct VastOffer *offer;
} VastEvent;

// A part of the world. The `vast_area_` functions at the end of this header fill it in.
typedef struct VastArea {
    // `sizeof(VastArea)`.
    uint32_t size;
    // A `VAST_SHAPE_` value.
    uint32_t shape;
    // `VAST_AREA_` flags.
    uint32_t flags;
    // The length of `vertices`.
    uint32_t vertex_count;
    // A polygon's corners.
    const struct VastPoint *vertices;
    // The point, the centre or the lowest corner.
    struct VastPoint at;
    // The highest corner.
    struct VastPoint to;
    // Of a circle or a sphere.
    double radius;
} VastArea;

// The options of a subscription. A field that is 0 has no effect.
typedef struct VastSubscribeOptions {
    // `sizeof(VastSubscribeOptions)`.
    uint32_t size;
    // `VAST_ECHO`.
    uint32_t flags;
    // A subscription whose place and id this takes, with no moment in which neither is in effect.
    uint32_t replaces;
} VastSubscribeOptions;

// The options of a watch. A field that is 0 has no effect.
typedef struct VastWatchOptions {
    // `sizeof(VastWatchOptions)`.
    uint32_t size;
    // `VAST_ECHO` and `VAST_WATCH_SERVERS_ONLY`.
    uint32_t flags;
    // A watch whose place and id this takes. Objects that both cover stay in view.
    uint32_t replaces;
    // The length of `types`, 64 at most.
    uint32_t type_count;
    // Only objects of these types are seen.
    const char *const *types;
    // The pause between the updates of an object that is `falloff_far` away, or farther.
    uint32_t falloff_sleep_ms;
    // Within this distance of the client, every update comes.
    double falloff_near;
    // From `falloff_near` to here, the pause grows.
    double falloff_far;
    // An object leaves only once it is this far outside, so one on the edge does not flicker.
    double leave_margin;
} VastWatchOptions;

// The clients that get an object or a publication, besides servers and its writer. Others are sent
// no byte of it. It lists 256 names and groups at most, and with none it has no player.
typedef struct VastAudience {
    // `sizeof(VastAudience)`.
    uint32_t size;
    // `VAST_AUDIENCE_` flags.
    uint32_t flags;
    // The length of `names`.
    uint32_t name_count;
    // The length of `groups`.
    uint32_t group_count;
    // The clients of these names.
    const char *const *names;
    // Whoever is in one of these groups.
    const char *const *groups;
} VastAudience;

// Where an object is now, and optionally its velocity, rotation and state.
typedef struct VastPut {
    // `sizeof(VastPut)`.
    uint32_t size;
    // `VAST_PUT_` flags.
    uint32_t flags;
    // Where it is.
    struct VastPoint position;
    // Units a second along x, y and z.
    float velocity[3];
    // How many events it keeps for late readers, if not 32. Only its first put counts.
    uint32_t events_kept;
    // Its bytes, or null to keep those that it has. Unchanged bytes are not sent again.
    const void *state;
    // The length of `state`.
    size_t state_size;
    // Turns on dead reckoning: the put is skipped if velocity, rotation and state are unchanged and
    // watchers' prediction is within this distance.
    double threshold;
    // How it is turned, or all zeros to keep the rotation that it has.
    struct VastRotation rotation;
    // Lets watchers get each coordinate, and each part of the velocity, to within this distance,
    // which takes far fewer bytes. It is from 1e-6 to 1e6, or 0 to keep the object's.
    double precision;
    // The same for each part of the rotation, from 1e-5 to 0.1. It counts only beside a precision.
    double rotation_precision;
    // Who may see it from this very version on, or null to keep the object's audience.
    const struct VastAudience *audience;
    // The client that may send it inputs, or "" for none, or null to keep the object's.
    const char *controller;
    // The number of the last input that this version holds the effect of, or 0 for the last that the
    // game has polled.
    uint64_t last_input;
} VastPut;

// Success.
#define VAST_OK 0

// Not an error: there is no event, answer or measurement yet.
#define VAST_PENDING 1

// A null pointer, text that is not UTF-8, or a bad name, number or area.
#define VAST_ERROR_INVALID -1

// A server broke the protocol.
#define VAST_ERROR_PROTOCOL -2

// The ticket is malformed, forged or expired.
#define VAST_ERROR_TICKET -3

// The ticket does not allow this.
#define VAST_ERROR_FORBIDDEN -4

// A limit was reached. The message names it.
#define VAST_ERROR_LIMIT -5

// The send queue is full (see `vast_room`), or the cluster is.
#define VAST_ERROR_FULL -6

// Another client logged in under this name.
#define VAST_ERROR_REPLACED -7

// An operator or a server ended the session.
#define VAST_ERROR_BANNED -8

// No server answered, the client is still connecting, or the object is changing hands.
#define VAST_ERROR_UNAVAILABLE -9

// There is no such client, object, subscription or watch.
#define VAST_ERROR_NOT_FOUND -10

// A fault left a flush, or a server's call about a client, in doubt.
#define VAST_ERROR_UNCONFIRMED -11

// The other client did not answer in time.
#define VAST_ERROR_TIMED_OUT -12

// The other client refused. The message is its reason.
#define VAST_ERROR_REFUSED -13

// The session has ended.
#define VAST_ERROR_CLOSED -14

// A cause that this version does not know.
#define VAST_ERROR_OTHER -15

// A bug in the library. Free the client.
#define VAST_ERROR_INTERNAL -16

#ifdef __cplusplus
extern "C" {
#endif // __cplusplus

// The version of the library. A program works with any that is at least its `VAST_ABI_VERSION`.
uint32_t vast_abi_version(void);

// Starts to join the cluster that `ticket` names, at `position`. `options` may be null.
//
// The first event is `VAST_EVENT_CONNECTED` or `VAST_EVENT_CLOSED`. Until it has been polled,
// operations fail with `VAST_ERROR_UNAVAILABLE`.
VastResult vast_connect(const char *ticket,
                        struct VastPoint position,
                        const struct VastConnectOptions *options,
                        struct VastClient **client);

// Lends the next event until this client is next polled or freed. Gives `VAST_PENDING` if none
// waits, and `VAST_ERROR_CLOSED` after the last.
VastResult vast_poll(const struct VastClient *client, const struct VastEvent **event);

// As `vast_poll`, but blocks until there is an event or the time-out has passed.
VastResult vast_wait(const struct VastClient *client,
                     uint32_t timeout_ms,
                     const struct VastEvent **event);

// Gives a fresh ticket for the same name. A session outlives its ticket, but a resume needs a
// valid one.
VastResult vast_renew(const struct VastClient *client, const char *ticket);

// Flushes, removes the client's objects and ends the session. The request fails if the flush does.
VastResult vast_leave(const struct VastClient *client, struct VastRequest **request);

// Frees a client, which leaves or stops connecting in the background: see `vast_shutdown`.
void vast_client_free(struct VastClient *client);

// Why this thread's last failed call failed. Never null, and valid until its next one fails.
const char *vast_error_message(void);

// Gives a `VAST_STATUS_` value. It works at any time.
VastResult vast_status(const struct VastClient *client, uint32_t *status);

// Lends the client's name until the client is freed.
VastResult vast_name(const struct VastClient *client, const char **name);

// Where the client last moved to, or about where the object stands that it is attached to.
VastResult vast_position(const struct VastClient *client, struct VastPoint *position);

// The id of the matcher that serves the client, or `VAST_PENDING` while none does.
VastResult vast_matcher(const struct VastClient *client, uint64_t *matcher);

// The most bytes in one publication, send, state or event.
VastResult vast_payload_size_max(const struct VastClient *client, size_t *size);

// The clock that all clients share, in microseconds since the Unix epoch. It never goes back.
VastResult vast_time(const struct VastClient *client, uint64_t *time_us);

// The smoothed round-trip time to the matcher, or `VAST_PENDING` until one has been measured.
VastResult vast_rtt(const struct VastClient *client, uint64_t *rtt_us);

// The share of the last 32 pings that got no answer, from 0 to 1.
VastResult vast_loss(const struct VastClient *client, double *loss);

// Sends up to 512 bytes to whoever manages an object that this client controls, by its full name.
// Inputs arrive in order and at most once. `number`, which may be null, gets what the object's
// `last_input` will confirm.
VastResult vast_input(const struct VastClient *client,
                      const char *object,
                      const void *payload,
                      size_t payload_size,
                      uint64_t *number);

// Gives a prediction with no inputs.
VastResult vast_prediction_new(struct VastPrediction **prediction);

// Keeps a copy of an input that the game has sent under this number, and applied to its own state.
VastResult vast_prediction_add(struct VastPrediction *prediction,
                               uint64_t number,
                               const void *input,
                               size_t input_size);

// Forgets the inputs up to an object's `last_input`, and gives how many are left. Apply those again,
// in order, to that object's state.
VastResult vast_prediction_reconcile(struct VastPrediction *prediction,
                                     uint64_t last_input,
                                     size_t *count);

// Lends the bytes of an input, the oldest first, until the prediction is next changed or freed.
VastResult vast_prediction_get(const struct VastPrediction *prediction,
                               size_t index,
                               const uint8_t **input,
                               size_t *input_size);

// Frees a prediction.
void vast_prediction_free(struct VastPrediction *prediction);

// Subscribes to the publications on `channel` whose area meets `area`. Once the request has ended,
// every one begun anywhere is matched against it. `options` and `id` may be null.
VastResult vast_subscribe(const struct VastClient *client,
                          const char *channel,
                          const struct VastArea *area,
                          const struct VastSubscribeOptions *options,
                          uint32_t *id,
                          struct VastRequest **request);

// Once the request has ended nothing more arrives, though what came before may wait to be polled.
VastResult vast_unsubscribe(const struct VastClient *client,
                            uint32_t id,
                            struct VastRequest **request);

// Starts to see the objects in `area`. `options` and `id` may be null.
VastResult vast_watch(const struct VastClient *client,
                      const struct VastArea *area,
                      const struct VastWatchOptions *options,
                      uint32_t *id,
                      struct VastRequest **request);

// Ends a watch. Objects that no other watch covers leave.
VastResult vast_unwatch(const struct VastClient *client, uint32_t id, struct VastRequest **request);

// Limits all watches together, to so many bytes of updates a second and to the nearest so many
// objects. Either may be `VAST_NO_LIMIT`.
VastResult vast_set_budget(const struct VastClient *client,
                           uint32_t bytes_per_second,
                           uint32_t nearest);

// Sets the number of the first event wanted from an object, for when it enters. While it is in
// view the floor can only rise.
VastResult vast_set_event_floor(const struct VastClient *client,
                                const char *object,
                                uint64_t number);

// Makes or changes the client's object `<type>[/<id>]`, or an adopted one by its full name.
// `is_sent`, which may be null, gets 0 if watchers need no new version, and otherwise 1.
VastResult vast_put(const struct VastClient *client,
                    const char *object,
                    const struct VastPut *put,
                    uint32_t *is_sent);

// Appends an event to an object's ordered stream.
VastResult vast_emit(const struct VastClient *client,
                     const char *object,
                     const void *payload,
                     size_t payload_size);

// Ends an object for everyone. For one that was given away, this only frees the name.
VastResult vast_remove(const struct VastClient *client, const char *object);

// Hands an object to the client `to`, without watchers seeing it leave. It cannot be written
// meanwhile. If the request fails, the object stays with this client.
VastResult vast_give(const struct VastClient *client,
                     const char *object,
                     const char *to,
                     struct VastRequest **request);

// Sets whether objects that others give are accepted: 0 for no.
VastResult vast_set_adopts(const struct VastClient *client, uint32_t adopts);

// Sends a command to an object's manager. `vast_request_reply` gives the answer.
VastResult vast_interact(const struct VastClient *client,
                         const char *object,
                         const char *command,
                         const void *payload,
                         size_t payload_size,
                         struct VastRequest **request);

// Answers an interaction.
VastResult vast_reply(const struct VastClient *client,
                      const struct VastInteraction *interaction,
                      const void *payload,
                      size_t payload_size);

// Makes an interaction fail with `VAST_ERROR_REFUSED`, and `reason` as the message.
VastResult vast_refuse(const struct VastClient *client,
                       const struct VastInteraction *interaction,
                       const char *reason);

// Gives a copy to answer later, which lasts until `vast_interaction_free`.
VastResult vast_interaction_clone(const struct VastInteraction *interaction,
                                  struct VastInteraction **copy);

// Frees a copy, without answering it.
void vast_interaction_free(struct VastInteraction *interaction);

// Moves the client, and with it the areas that follow it.
VastResult vast_move(const struct VastClient *client, struct VastPoint position);

// Publishes to all whose subscriptions meet `area`: exactly once and in order with this client's
// other reliable sends, unless `flags` has one `VAST_PUBLISH_` flag. `number`, which may be null,
// gets what a `VAST_EVENT_REJECTED` would name.
VastResult vast_publish(const struct VastClient *client,
                        const char *channel,
                        const struct VastArea *area,
                        const void *payload,
                        size_t payload_size,
                        uint32_t flags,
                        uint64_t *number);

// As `vast_publish`, only to those of the subscribers that are in `audience`.
VastResult vast_publish_to(const struct VastClient *client,
                           const char *channel,
                           const struct VastArea *area,
                           const struct VastAudience *audience,
                           const void *payload,
                           size_t payload_size,
                           uint32_t flags,
                           uint64_t *number);

// Sends reliably to one client. If nobody has that name, a `VAST_EVENT_REJECTED` with `number`
// says so. `number` may be null.
VastResult vast_send(const struct VastClient *client,
                     const char *to,
                     const void *payload,
                     size_t payload_size,
                     uint64_t *number);

// As `vast_send`, in the background: all other traffic may overtake it, this client's own included.
// Bulk publications and sends keep an order of their own.
VastResult vast_send_bulk(const struct VastClient *client,
                          const char *to,
                          const void *payload,
                          size_t payload_size,
                          uint64_t *number);

// The request ends when all that came before is in effect, or with `VAST_ERROR_UNCONFIRMED`.
VastResult vast_flush(const struct VastClient *client, struct VastRequest **request);

// The request ends when the send queue is at most half full.
VastResult vast_room(const struct VastClient *client, struct VastRequest **request);

// Until `vast_batch_end`, sends do not wake the client's thread, so that they share packets.
// Batches nest.
VastResult vast_batch_begin(const struct VastClient *client);

// Ends a batch.
VastResult vast_batch_end(const struct VastClient *client);

// Where its velocity has taken the object by a time of `vast_time`.
VastResult vast_object_predicted(const struct VastObject *object,
                                 uint64_t time_us,
                                 struct VastPoint *position);

// Where to draw it: the prediction, with each update's jump spread over a tenth of a second.
VastResult vast_object_smoothed(const struct VastObject *object,
                                uint64_t time_us,
                                struct VastPoint *position);

// How to turn it for drawing: each update's turn is spread over a tenth of a second, the short way
// round. Without a rotation, {0, 0, 0, 1}.
VastResult vast_object_smoothed_rotation(const struct VastObject *object,
                                         uint64_t time_us,
                                         struct VastRotation *rotation);

// Gives the newest version of an object in view, which may be ahead of the events polled so far,
// or `VAST_ERROR_NOT_FOUND`. Free it with `vast_object_free`.
VastResult vast_object_find(const struct VastClient *client,
                            const char *name,
                            struct VastObject **object);

// Gives a copy that lasts until `vast_object_free`, even after its client is freed.
VastResult vast_object_clone(const struct VastObject *object, struct VastObject **copy);

// Overwrites a copy that you own, using its memory again. Its old strings and state end.
VastResult vast_object_assign(struct VastObject *copy, const struct VastObject *object);

// Frees an object from `vast_object_find` or `vast_object_clone`.
void vast_object_free(struct VastObject *object);

// Gives the newest version of every object in view, in no order, and how many there are.
VastResult vast_view(const struct VastClient *client, struct VastView **view, size_t *count);

// Lends an object until the view is freed.
VastResult vast_view_get(const struct VastView *view,
                         size_t index,
                         const struct VastObject **object);

// Frees a view, before or after its client.
void vast_view_free(struct VastView *view);

// From now on each offer of an object is a `VAST_EVENT_OFFER`, until `vast_set_adopts`.
VastResult vast_judge_offers(const struct VastClient *client);

// Adopts an object that was offered. `VAST_EVENT_ADOPTED` follows, unless the giver has stopped
// waiting.
VastResult vast_accept(const struct VastClient *client, const struct VastOffer *offer);

// Makes the giver's request fail with `VAST_ERROR_REFUSED`, and `reason` as the message.
VastResult vast_decline(const struct VastClient *client,
                        const struct VastOffer *offer,
                        const char *reason);

// Gives a copy to judge later, which lasts until `vast_offer_free`.
VastResult vast_offer_clone(const struct VastOffer *offer, struct VastOffer **copy);

// Frees a copy, without judging it.
void vast_offer_free(struct VastOffer *offer);

// For servers: asks for a `VAST_EVENT_JOINED` and a `VAST_EVENT_LEFT` about each other client. The
// request ends after those for the clients so far.
VastResult vast_presence(const struct VastClient *client, struct VastRequest **request);

// For servers: puts the client `name` in some groups and takes it out of others, in one step. It can
// be in 64. The request ends when that is in effect, or with `VAST_ERROR_NOT_FOUND` if there is no
// such client, or with `VAST_ERROR_UNCONFIRMED`. So do those of the next three calls.
VastResult vast_group(const struct VastClient *client,
                      const char *name,
                      const char *const *add,
                      uint32_t add_count,
                      const char *const *remove,
                      uint32_t remove_count,
                      struct VastRequest **request);

// For servers: makes the client `name` stand wherever an object does, which has its full name here.
VastResult vast_attach(const struct VastClient *client,
                       const char *name,
                       const char *object,
                       struct VastRequest **request);

// For servers: ends that. A tethered client then sees and hears nothing by place.
VastResult vast_detach(const struct VastClient *client,
                       const char *name,
                       struct VastRequest **request);

// For servers: ends the session of the client `name` with `VAST_ERROR_BANNED`, and `reason` as the
// message. It may log in again.
VastResult vast_disconnect(const struct VastClient *client,
                           const char *name,
                           const char *reason,
                           struct VastRequest **request);

// `VAST_PENDING` until the request has ended, and from then on `VAST_OK` or its error.
VastResult vast_request_poll(struct VastRequest *request);

// As `vast_request_poll`, but blocks until the request has ended or the time-out has passed.
VastResult vast_request_wait(struct VastRequest *request, uint32_t timeout_ms);

// As `vast_request_poll`, and lends an interaction's reply until the request is freed.
VastResult vast_request_reply(struct VastRequest *request,
                              const uint8_t **reply,
                              size_t *reply_size);

// Frees a request, before or after its client. The operation goes on.
void vast_request_free(struct VastRequest *request);

// Blocks until every client has left and its thread has ended, or gives `VAST_PENDING` after the
// time-out. Free all clients and call this before the process exits or the library is unloaded.
// The library can be used again afterwards.
VastResult vast_shutdown(uint32_t timeout_ms);

#ifdef __cplusplus
}  // extern "C"
#endif  // __cplusplus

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
