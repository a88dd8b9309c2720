// The frequent frames (moves, publications, updates and inputs), packed by hand to be small.

import type { Members } from "../access.js";
import type { Point, Shape } from "../geometry.js";
import type { Step } from "../precision.js";
import { malformed, type Reader, type Writer } from "./bytes.js";
import { i8 } from "./codec.js";
import { audience, type Extras, extrasOf, FIRST_REVISION, type Motion, shape } from "./messages.js";

const MOVE = 128;
const PUBLISH = 129;
const MESSAGE = 131;
const UPDATE = 133;
const EXTENDED_UPDATE = 134;
const PATCH = 135;
const KEYFRAMES = 136;
const SAMPLES = 137;
const EXTENDED_PUBLISH = 140;
const INPUTS = 141;

const HAS_Z = 1;
const IS_F32 = 2;
const HAS_MOTION = 4;
const HAS_VELOCITY_Z = 8;
const HAS_STATE = 16;
const IS_AREA = 32;

const HAS_ROTATION = 1;
const HAS_STEP = 2;
const HAS_ROTATION_STEP = 4;
const HAS_INPUT = 8;

const IS_RELIABLE = 1;
const IS_RELATIVE = 2;
const HAS_AUDIENCE = 4;

export interface Move {
  type: "Move";
  seq: number;
  to: Point;
}

export interface Publish {
  type: "Publish";
  seq: number;
  reliable: boolean;
  channel: string;
  area: Shape;
  payload: Uint8Array;
  /** The area follows the client. A matcher of the first revision skips one with this or an audience. */
  isRelative?: boolean;
  audience?: Members | undefined;
}

export interface Inputs {
  type: "Inputs";
  object: string;
  /** The number of the first. */
  first: number;
  payloads: readonly Uint8Array[];
}

export interface Message {
  type: "Message";
  alias: number;
  seq: number;
  reliable: boolean;
  payload: Uint8Array;
}

export interface Update {
  type: "Update";
  key: number;
  version: number;
  stateVersion: number;
  motion: Motion;
  /** One that has been read shares the input's memory. */
  state: Uint8Array | undefined;
}

/** An update whose `state` is a patch. This and a `Block` are for the connection's `Decoder`. */
export interface Patch extends Omit<Update, "type"> {
  type: "Patch";
}

export interface Block {
  type: "Keyframes" | "Samples";
  block: Uint8Array;
}

const encoder = new TextEncoder();

function writePlace(out: Writer, { x, y, z }: Point, flags = 0): void {
  const coordinates = z === undefined ? [x, y] : [x, y, z];
  const isNarrow = coordinates.every((value) => Math.fround(value) === value);
  out.byte(flags | (z === undefined ? 0 : HAS_Z) | (isNarrow ? IS_F32 : 0));
  for (const value of coordinates) {
    if (isNarrow) out.f32(value);
    else out.f64(value);
  }
}

export function writeMove(out: Writer, { seq, to }: Move): void {
  out.byte(MOVE);
  out.leb(seq);
  writePlace(out, to);
}

function writeCounted(out: Writer, bytes: Uint8Array): void {
  out.leb(bytes.length);
  out.bytes(bytes);
}

export function writeInputs(out: Writer, { object, first, payloads }: Inputs): void {
  out.byte(INPUTS);
  writeCounted(out, encoder.encode(object));
  out.leb(first);
  for (const payload of payloads) writeCounted(out, payload);
}

export function writePublish(out: Writer, publish: Publish): void {
  const options = (publish.isRelative ? IS_RELATIVE : 0) | (publish.audience ? HAS_AUDIENCE : 0);
  out.byte(options ? EXTENDED_PUBLISH : PUBLISH + Number(publish.reliable));
  if (options) out.byte(options | (publish.reliable ? IS_RELIABLE : 0));
  out.leb(publish.seq);
  if (publish.audience) audience.write(out, publish.audience);
  writeCounted(out, encoder.encode(publish.channel));
  if (publish.area.type === "point") {
    writePlace(out, publish.area.at);
  } else {
    out.byte(IS_AREA);
    shape.write(out, publish.area);
  }
  out.bytes(publish.payload);
}

function writeExtras(out: Writer, { rotation, precision, input }: Extras): void {
  out.byte(
    (rotation ? HAS_ROTATION : 0) |
      (precision.position ? HAS_STEP : 0) |
      (precision.rotation ? HAS_ROTATION_STEP : 0) |
      (input ? HAS_INPUT : 0),
  );
  if (rotation) for (const part of [rotation.x, rotation.y, rotation.z, rotation.w]) out.f32(part);
  for (const step of [precision.position, precision.rotation]) {
    if (!step) continue;
    out.leb(step.digits);
    i8.write(out, step.exponent);
  }
  if (input) out.leb(input.number);
}

/** The first revision leaves out rotation, precision and input. */
export function writeUpdate(out: Writer, update: Update, revision: number): void {
  const extras = revision > FIRST_REVISION ? extrasOf(update.motion) : undefined;
  const { position, velocity, stamp } = update.motion;
  const isMoving = velocity.x !== 0 || velocity.y !== 0 || velocity.z !== 0;
  const flags = (isMoving ? HAS_MOTION : 0) | (velocity.z !== 0 ? HAS_VELOCITY_Z : 0);
  out.byte(extras ? EXTENDED_UPDATE : UPDATE);
  out.leb(update.key);
  out.leb(update.version);
  out.leb(update.version - update.stateVersion);
  writePlace(out, position, flags | (update.state ? HAS_STATE : 0));
  if (isMoving) {
    out.fixed(stamp, 4);
    out.f32(velocity.x);
    out.f32(velocity.y);
    if (velocity.z !== 0) out.f32(velocity.z);
  }
  if (extras) writeExtras(out, extras);
  if (update.state) out.bytes(update.state);
}

function readStep(input: Reader): Step {
  const digits = input.leb();
  if (digits >= 2 ** 32) throw malformed("a number has more than 32 bits");
  return { digits, exponent: i8.read(input) };
}

function readExtras(input: Reader, motion: Motion): void {
  const flags = input.byte();
  motion.rotation =
    flags & HAS_ROTATION
      ? { x: input.f32(), y: input.f32(), z: input.f32(), w: input.f32() }
      : undefined;
  motion.precision = {
    position: flags & HAS_STEP ? readStep(input) : undefined,
    rotation: flags & HAS_ROTATION_STEP ? readStep(input) : undefined,
  };
  if (flags & HAS_INPUT) motion.input = input.leb();
}

function readUpdate(input: Reader, tag: number): Update | Patch {
  const key = input.leb();
  const version = input.leb();
  const stateVersion = version - input.leb();
  const flags = input.byte();
  const next = (): number => (flags & IS_F32 ? input.f32() : input.f64());
  const position = flags & HAS_Z ? { x: next(), y: next(), z: next() } : { x: next(), y: next() };
  const motion = { position, velocity: { x: 0, y: 0, z: 0 }, stamp: 0 };
  if (flags & HAS_MOTION) {
    motion.stamp = input.fixed(4);
    motion.velocity.x = input.f32();
    motion.velocity.y = input.f32();
    if (flags & HAS_VELOCITY_Z) motion.velocity.z = input.f32();
  }
  if (tag !== UPDATE) readExtras(input, motion);
  const state = flags & HAS_STATE ? input.rest() : undefined;
  return { type: tag === PATCH ? "Patch" : "Update", key, version, stateVersion, motion, state };
}

/** Returns nothing for a tag that only a later version of the protocol knows. */
export function readHot(input: Reader): Message | Update | Patch | Block | undefined {
  const tag = input.byte();
  if (tag === UPDATE || tag === EXTENDED_UPDATE || tag === PATCH) return readUpdate(input, tag);
  if (tag === KEYFRAMES) return { type: "Keyframes", block: input.rest() };
  if (tag === SAMPLES) return { type: "Samples", block: input.rest() };
  if (tag !== MESSAGE && tag !== MESSAGE + 1) return undefined;
  const alias = input.leb();
  const seq = input.leb();
  return { type: "Message", alias, seq, reliable: tag !== MESSAGE, payload: input.rest() };
}
