// The frequent frames (moves, publications and updates), which are packed by hand to be small.

import type { Point, Shape } from "../geometry.js";
import type { Reader, Writer } from "./bytes.js";
import { type Motion, shape } from "./messages.js";

const MOVE = 128;
const PUBLISH = 129;
const MESSAGE = 131;
const UPDATE = 133;

const HAS_Z = 1;
const IS_F32 = 2;
const HAS_MOTION = 4;
const HAS_VELOCITY_Z = 8;
const HAS_STATE = 16;
const IS_AREA = 32;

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
  state: Uint8Array | undefined;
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

export function writePublish(out: Writer, publish: Publish): void {
  const channel = encoder.encode(publish.channel);
  out.byte(PUBLISH + Number(publish.reliable));
  out.leb(publish.seq);
  out.leb(channel.length);
  out.bytes(channel);
  if (publish.area.type === "point") {
    writePlace(out, publish.area.at);
  } else {
    out.byte(IS_AREA);
    shape.write(out, publish.area);
  }
  out.bytes(publish.payload);
}

export function writeUpdate(out: Writer, update: Update): void {
  const { position, velocity, stamp } = update.motion;
  const isMoving = velocity.x !== 0 || velocity.y !== 0 || velocity.z !== 0;
  const flags = (isMoving ? HAS_MOTION : 0) | (velocity.z !== 0 ? HAS_VELOCITY_Z : 0);
  out.byte(UPDATE);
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
  if (update.state) out.bytes(update.state);
}

function readUpdate(input: Reader): Update {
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
  const state = flags & HAS_STATE ? input.rest().slice() : undefined;
  return { type: "Update", key, version, stateVersion, motion, state };
}

/** Returns nothing for a tag that only a later version of the protocol knows. */
export function readHot(input: Reader): Message | Update | undefined {
  const tag = input.byte();
  if (tag === UPDATE) return readUpdate(input);
  if (tag !== MESSAGE && tag !== MESSAGE + 1) return undefined;
  const alias = input.leb();
  const seq = input.leb();
  return { type: "Message", alias, seq, reliable: tag !== MESSAGE, payload: input.rest() };
}
