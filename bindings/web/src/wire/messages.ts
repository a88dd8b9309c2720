// The control messages of docs/protocol.md. The order of fields and of variants is their encoding.

import {
  type Access,
  isPlain,
  LEAVE_CAUSES,
  type LeaveCause,
  PLAIN,
  type Role,
} from "../access.js";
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
/** Adds rotations, precisions, compact updates, patches, the side stream, access and more. */
export const NEWEST_REVISION = 2;

export interface Motion {
  position: Point;
  velocity: { x: number; y: number; z: number };
  stamp: number;
  /** In a control message these three are not in the object, but appended as its `extras`. */
  rotation?: Rotation | undefined;
  precision?: Precision;
  /** The number of the last input that the manager had applied, unless it is 0. */
  input?: number | undefined;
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
  (tag): Role => (tag === 1 ? "server" : "player"),
  (role) => (role === "server" ? 1 : 0),
);
const leaveCause = mapped(
  uint,
  (tag): LeaveCause => LEAVE_CAUSES[tag] ?? "lost",
  (cause) => LEAVE_CAUSES.indexOf(cause),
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
const rights = record({
  publish: optional(list(name)),
  subscribe: optional(list(name)),
  sendTo: optional(list(name)),
  create: optional(list(name)),
  groups: list(name),
  isTethered: bool,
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
export const audience = record({ names: list(name), groups: list(name), isAnywhere: bool });
const access: Codec<Access> = record({
  role,
  audience: optional(audience),
  controller: optional(name),
});
const inputMark = record({ login: uint, number: uint });
const extras = record({
  rotation: optional(record({ x: f32, y: f32, z: f32, w: f32 })),
  precision: record({ position: step, rotation: step }),
  access: appended(access),
  input: appended(inputMark),
});
const revision = appended(u32);
const joinOptions = record({
  lostHome: optional(record({ matcher: uint, heard: uint })),
  standing: optional(bytes),
  asPlayer: bool,
});
const assignment = choice({
  Groups: { add: list(name), remove: list(name) },
  Attach: { object: optional(objectName) },
  Disconnect: { reason: string },
});

/** The body of a `Unicast` with the seq `INPUT_SEQ`. */
export const input = record({ object: objectName, number: uint, payload: bytes });
export const INPUT_SEQ = 0;

export const up = choice({
  Locate: { login, avoid: optional(uint) },
  Join: { login, resume: optional(rank), revision, options: appended(joinOptions) },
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
  Watch: { request: uint, id: uint, spec: watchSpec, isForServers: appended(bool) },
  Unwatch: { request: uint, id: uint },
  Budget: { bytesPerSecond: optional(uint), nearest: optional(uint) },
  Create: { handle: uint, object, mac: optional(mac), extras: appended(extras) },
  Emit: { handle: uint, payload: bytes },
  Remove: { handle: uint },
  Release: { handle: uint },
  Transfer: { request: uint, handle: uint, to: name, term: uint },
  Staged: { count: uint },
  Restrict: { handle: uint, access, update: bytes },
  Assign: { request: uint, client: name, assignment },
  Presence: { request: uint },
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
    rights: appended(rights),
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
  Source: { alias: uint, from: name, login: uint, channel: name, role: appended(role) },
  Forget: { alias: uint },
  Unicast: { from: name, login: uint, seq: uint, body: bytes, role: appended(role) },
  Enter: { alias: uint, object, extras: appended(extras) },
  Leave: { alias: uint, removed: bool },
  Event: { alias: uint, number: uint, payload: bytes },
  Synced: {},
  Revoked: { object: objectName, handle: uint, error },
  TransferToken: { request: uint, token: record({ term: uint, mac }) },
  Throttle: { interval: milliseconds },
  LinkDown: { now: uint },
  Assemble: { key: uint },
  Watched: { id: u32 },
  Standing: { token: bytes },
  Placed: { at: point },
  Joined: { name, since: uint, role, groups: list(name) },
  Left: { name, since: uint, cause: leaveCause },
  PresenceSynced: {},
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
  Offer: { id: uint, object, mac, extras: appended(extras) },
  Revoke: { object: objectName, birth: uint, term: uint },
  RestrictedOffer: { id: uint, object, mac, extras },
  Unknown: {},
});

export type Up = Value<typeof up>;
export type Down = Value<typeof down>;
export type PeerMessage = Value<typeof peerMessage>;
export type Outcome = Value<typeof outcome>;
export type Login = Value<typeof login>;
export type Rank = Value<typeof rank>;
export type JoinOptions = Value<typeof joinOptions>;
export type Assignment = Value<typeof assignment>;
export type InputMark = Value<typeof inputMark>;
export type Extras = Value<typeof extras>;
export type WireObject = Value<typeof object>;
export type FullObject = WireObject & { access: Access };
export type SubscriptionSpec = Value<typeof subscriptionSpec>;
export type WatchSpec = Value<typeof watchSpec>;
/** The variant of `T` named `K`. */
export type Of<T extends { type: string }, K extends T["type"]> = Extract<T, { type: K }>;
export type Welcome = Of<Down, "Welcome">;

/** What to append to a message that holds an object with this motion and access, if anything. */
export function extrasOf(motion: Motion, access = PLAIN): Extras | undefined {
  const { rotation, precision = EXACT, input: number } = motion;
  if (number) return { rotation, precision, access, input: { login: 0, number } };
  if (!isPlain(access)) return { rotation, precision, access };
  return (rotation ?? precision.position ?? precision.rotation) && { rotation, precision };
}

/** The object of a message, with what was appended to that. */
export function objectOf(message: { object: WireObject; extras?: Extras | undefined }): FullObject {
  const { object, extras } = message;
  if (!extras) return { ...object, access: PLAIN };
  const { rotation, precision, access = PLAIN, input } = extras;
  const motion = { ...object.motion, rotation, precision, input: input?.number };
  return { ...object, motion, access };
}
