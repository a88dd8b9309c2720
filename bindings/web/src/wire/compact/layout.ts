// What the eleven values of a row mean (docs/compact.md, "Bits").

import { isValidStep, lengthOf, type Step, type StepKind } from "../../precision.js";
import type { Rotation } from "../../rotation.js";
import { malformed } from "../bytes.js";
import type { Motion } from "../messages.js";
import type { Bits } from "./bits.js";

export const COLUMNS = 11;
const ROTATION = 3;
const VELOCITY = 7;
const STAMP = 10;

export interface Layout {
  readonly hasZ: boolean;
  readonly hasRotation: boolean;
  readonly precision: { readonly position: Step; readonly rotation: Step | undefined };
}

export function readLayout(bits: Bits): Layout {
  const hasZ = bits.flag();
  const hasRotation = bits.flag();
  const hasRotationStep = bits.flag();
  const position = readStep(bits, "precision");
  const rotation = hasRotationStep ? readStep(bits, "rotationPrecision") : undefined;
  return { hasZ, hasRotation, precision: { position, rotation } };
}

function readStep(bits: Bits, kind: StepKind): Step {
  const step = { digits: bits.number(1), exponent: bits.signed(2) };
  if (isValidStep(kind, step)) return step;
  throw malformed("a step is out of range");
}

export function motionOfRow(row: Float64Array, { hasZ, hasRotation, precision }: Layout): Motion {
  const step = precision.position;
  const x = lengthAt(row, 0, step);
  const y = lengthAt(row, 1, step);
  return {
    position: hasZ ? { x, y, z: lengthAt(row, 2, step) } : { x, y },
    velocity: {
      x: Math.fround(lengthAt(row, VELOCITY, step)),
      y: Math.fround(lengthAt(row, VELOCITY + 1, step)),
      z: Math.fround(lengthAt(row, VELOCITY + 2, step)),
    },
    stamp: (row[STAMP] ?? 0) >>> 0,
    rotation: hasRotation ? rotationOfRow(row, precision.rotation) : undefined,
    precision,
  };
}

function lengthAt(row: Float64Array, column: number, step: Step): number {
  return lengthOf(row[column] ?? 0, step);
}

function rotationOfRow(row: Float64Array, step: Step | undefined): Rotation {
  return {
    x: partAt(row, ROTATION, step),
    y: partAt(row, ROTATION + 1, step),
    z: partAt(row, ROTATION + 2, step),
    w: partAt(row, ROTATION + 3, step),
  };
}

const scratch = new DataView(new ArrayBuffer(4));

function partAt(row: Float64Array, column: number, step: Step | undefined): number {
  if (step) return Math.fround(lengthAt(row, column, step));
  scratch.setUint32(0, row[column] ?? 0);
  const part = scratch.getFloat32(0);
  if (!Number.isFinite(part)) throw malformed("a rotation is not finite");
  return part;
}
