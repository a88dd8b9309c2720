// Rotations. Each step of arithmetic is rounded to 32 bits, to give the results of the native SDKs.

import { VastError } from "./error.js";

/** A quaternion of length 1. */
export interface Rotation {
  readonly x: number;
  readonly y: number;
  readonly z: number;
  readonly w: number;
}

const f32 = Math.fround;

function dot(a: Rotation, b: Rotation): number {
  return f32(f32(f32(f32(a.x * b.x) + f32(a.y * b.y)) + f32(a.z * b.z)) + f32(a.w * b.w));
}

/** A checked copy, as it goes on the wire. */
export function checkRotation({ x, y, z, w }: Rotation): Rotation {
  const rotation = { x: f32(x), y: f32(y), z: f32(z), w: f32(w) };
  const square = dot(rotation, rotation);
  // Wide enough for a quaternion that was typed with two digits, or rounded to its precision.
  if (square >= f32(0.6) && square <= 1.5) return rotation;
  throw new VastError("invalid", "the rotation must be a quaternion { x, y, z, w } of length 1");
}

export function isSameRotation(a: Rotation | undefined, b: Rotation | undefined): boolean {
  return a?.x === b?.x && a?.y === b?.y && a?.z === b?.z && a?.w === b?.w;
}

/** From `from`, when `left` is 1, the short way round to `to`, when it is 0. */
export function blend(from: Rotation, to: Rotation, left: number): Rotation {
  if (f32(left) <= 0 || isSameRotation(from, to)) return to;
  const alignment = dot(from, to);
  // A quaternion and its negative are the same rotation.
  const fromShare = f32(alignment < 0 || Object.is(alignment, -0) ? -left : left);
  const toShare = f32(1 - f32(left));
  const mix = (a: number, b: number): number => f32(f32(a * fromShare) + f32(b * toShare));
  const sum = {
    x: mix(from.x, to.x),
    y: mix(from.y, to.y),
    z: mix(from.z, to.z),
    w: mix(from.w, to.w),
  };
  const length = f32(Math.sqrt(dot(sum, sum)));
  if (!(length > 0)) return to;
  const { x, y, z, w } = sum;
  return { x: f32(x / length), y: f32(y / length), z: f32(z / length), w: f32(w / length) };
}
