// The control messages of docs/protocol.md. The order of fields and of variants is their encoding.

import { isName, isObjectName } from "../checks.js";
import { ERROR_KINDS, VastError } from "../error.js";
import type { Point, Shape } from "../geometry.js";
import { EXACT, type Precision } from "../precision.js";
import type { Rotation } from "../rotation.js";
import { malformed } from "./bytes.js";
import { appended, bool, bytes, choice, f32, f64, i8, list, mapped, optional } from "./codec.js";
import { type Codec, record, mac, string, u32, uint, type Value } from "./codec.js";

/** What is spoken with an end that names no revision. */
export const FIRST_REVISION = 1;
/** Adds rotations, precisions, compact updates, patches of state, the side stream and more. */
export const NEWEST_REVISION = 2;

export interface Motion {
  position: Point;
  velocity: { x: number; y: number; z: number };
  stamp: number;
  /** In a control message these two are not in the object, but appended as its `extras`. */
  rotation?: Rotation | undefined;
  precision?: Precision;
}

function checked(what: string, isValid: (text: string) => boolean): Codec<string> {
  const check = (text: string): string => {
    if (!isValid(text)) throw malformed(`${what} is not valid`);
    return text;
  };
  return mapped(string, check, (text) => text);
}

const name = checked("a name", isName);
const objectName = checked("an object's name", isObjectName);
const xy: Codec<Point> = record({ x: f64, y: f64 });
const point = mapped(
  record({ x: f64, y: f64, z: optional(f64) }),
  ({ x, y, z }): Point => (z === undefined ? { x, y } : { x, y, z }),
  ({ x, y, z }) => ({ x, y, z }),
);
const milliseconds = mapped(
  record({ secs: uint, nanos: uint }),
  ({ secs, nanos }) => secs * 1e3 + nanos / 1e6,
  (ms) => ({ secs: Math.floor(ms / 1e3), nanos: Math.floor((ms % 1e3) * 1e6) }),
);
const error = mapped(
  record({ kind: uint, message: string }),
  ({ kind, message }) => new VastError(ERROR_KINDS[kind] ?? "other", message),
  ({ kind, message }) => ({ kind: ERROR_KINDS.indexOf(kind), message }),
);
const role = mapped(
  uint,
  (tag): "player" | "server" => (tag === 1 ? "server" : "player"),
  (role) => (role === "server" ? 1 : 0),
);

export const shape: Codec<Shape> = choice({
  point: { at: point },
  circle: { at: xy, radius: f64 },
  rect: { min: xy, max: xy },
  polygon: { vertices: list(xy) },
  sphere: { at: point, radius: f64 },
  everywhere: {},
});

const login = record({ token: string, name: optional(name), position: point });
const rank = record({ login: uint, resumes: uint });
const grants = record({
  game: name,
  name: optional(name),
  role,
  channels: optional(list(name)),
  extentMax: optional(f64),
});
const limits = record({
  payloadBytesMax: uint,
  subscriptionsMax: uint,
  channelsMax: uint,
  objectsMax: uint,
  objectBytesMax: uint,
  ringEventsMax: uint,
  polygonVerticesMax: uint,
  operationsPerSecondMax: uint,
  queueBytesMax: uint,
});
const subscriptionSpec = record({ channel: name, area: shape, follow: bool, echo: bool });
const watchSpec = record({
  area: shape,
  follow: bool,
  kinds: list(name),
  leaveMargin: f64,
  falloff: optional(record({ rFull: f64, rMin: f64, maxSleep: milliseconds })),
  echo: bool,
});
const motion: Codec<Motion> = record({
  position: point,
  velocity: record({ x: f32, y: f32, z: f32 }),
  stamp: u32,
});
const object = record({
  name: objectName,
  birth: uint,
  term: u32,
  manager: name,
  version: uint,
  motion,
  stateVersion: uint,
  state: bytes,
  ring: record({ capacity: u32, next: uint, events: list(bytes) }),
});
const step = optional(record({ digits: u32, exponent: i8 }));
const extras = appended(
  record({
    rotation: optional(record({ x: f32, y: f32, z: f32, w: f32 })),
    precision: record({ position: step, rotation: step }),
  }),
);
const revision = appended(u32);
const lostHome = appended(record({ matcher: uint, heard: uint }));

export const up = choice({
  Locate: { login, avoid: optional(uint) },
  Join: { login, resume: optional(rank), revision, lostHome },
  Attach: { token: mac, revision },
  End: {},
  Stay: {},
  Leave: {},
  Epoch: {},
  Ping: { sent: uint },
  Subscribe: { request: uint, id: uint, spec: subscriptionSpec },
  Unsubscribe: { request: uint, id: uint },
  Flush: { request: uint },
  Unicast: { seq: uint, to: name, body: bytes },
  Watch: { request: uint, id: uint, spec: watchSpec },
  Unwatch: { request: uint, id: uint },
  Budget: { bytesPerSecond: optional(uint), nearest: optional(uint) },
  Create: { handle: uint, object, mac: optional(mac), extras },
  Emit: { handle: uint, payload: bytes },
  Remove: { handle: uint },
  Release: { handle: uint },
  Transfer: { request: uint, handle: uint, to: name, term: uint },
  Staged: { count: uint },
});

export const down = choice({
  Closed: { error },
  Go: { matcher: uint, address: string },
  Queued: { wait: milliseconds },
  Welcome: {
    matcher: uint,
    name,
    rank,
    grants,
    limits,
    failureTimeout: milliseconds,
    clientTimeout: milliseconds,
    now: uint,
    revision,
  },
  Handoff: { matcher: uint, address: string, token: mac },
  Attached: { revision },
  End: {},
  Epoch: {},
  Pong: { sent: uint, now: uint },
  Done: { request: uint },
  Failed: { request: uint, error },
  Rejected: { seq: optional(uint), error },
  Gap: {},
  Source: { alias: uint, from: name, login: uint, channel: name },
  Forget: { alias: uint },
  Unicast: { from: name, login: uint, seq: uint, body: bytes },
  Enter: { alias: uint, object, extras },
  Leave: { alias: uint, removed: bool },
  Event: { alias: uint, number: uint, payload: bytes },
  Synced: {},
  Revoked: { object: objectName, handle: uint, error },
  TransferToken: { request: uint, token: record({ term: uint, mac }) },
  Throttle: { interval: milliseconds },
  LinkDown: { now: uint },
  Assemble: { key: uint },
  Watched: { id: u32 },
  Unknown: {},
});

const outcome = choice({
  Done: { payload: bytes },
  Refused: { reason: string },
  NotFound: {},
  Moved: { manager: name },
  Unknown: {},
});

export const peerMessage = choice({
  Direct: { payload: bytes },
  Ask: { id: uint, object: objectName, command: name, payload: bytes },
  Answer: { id: uint, outcome },
  Offer: { id: uint, object, mac, extras },
  Revoke: { object: objectName, birth: uint, term: uint },
  Unknown: {},
});

export type Up = Value<typeof up>;
export type Down = Value<typeof down>;
export type PeerMessage = Value<typeof peerMessage>;
export type Outcome = Value<typeof outcome>;
export type Login = Value<typeof login>;
export type Rank = Value<typeof rank>;
export type LostHome = Value<typeof lostHome>;
export type Extras = Value<typeof extras>;
export type WireObject = Value<typeof object>;
export type SubscriptionSpec = Value<typeof subscriptionSpec>;
export type WatchSpec = Value<typeof watchSpec>;
/** The variant of `T` named `K`. */
export type Of<T extends { type: string }, K extends T["type"]> = Extract<T, { type: K }>;
export type Welcome = Of<Down, "Welcome">;

/** What to append to a message that holds this motion, if anything. */
export function extrasOf({ rotation, precision = EXACT }: Motion): Extras {
  return (rotation ?? precision.position ?? precision.rotation) && { rotation, precision };
}

/** The object of a message, with what was appended to that. */
export function objectOf({ object, extras }: { object: WireObject; extras?: Extras }): WireObject {
  return extras ? { ...object, motion: { ...object.motion, ...extras } } : object;
}
