// How finely watchers need an object's position and rotation.

import { VastError } from "./error.js";

/** The spacing of a grid: `digits` × 10^`exponent`. It is decimal, so 123 steps of 0.01 are 1.23. */
export interface Step {
  readonly digits: number;
  readonly exponent: number;
}

/** What has no step is exact. */
export interface Precision {
  readonly position: Step | undefined;
  readonly rotation: Step | undefined;
}

export const EXACT: Precision = { position: undefined, rotation: undefined };

/** Written out, since `10 ** n` need not be exact. */
const POWERS = [1, 1e1, 1e2, 1e3, 1e4, 1e5, 1e6, 1e7, 1e8, 1e9, 1e10, 1e11, 1e12];

/** The length of `count` steps. */
export function lengthOf(count: number, { digits, exponent }: Step): number {
  const power = POWERS[Math.abs(exponent)] ?? NaN;
  return exponent < 0 ? (count * digits) / power : count * digits * power;
}

/** The smallest and the largest step, of a position and of a rotation. */
const RANGES = { precision: [1e-6, 1e6], rotationPrecision: [1e-5, 0.1] } as const;
const DIGITS_MAX = 10_000_000;

export type StepKind = keyof typeof RANGES;

export function isValidStep(kind: StepKind, step: Step): boolean {
  const [min, max] = RANGES[kind];
  const size = lengthOf(1, step);
  return step.digits <= DIGITS_MAX && size >= min && size <= max;
}

/** `size`, rounded to seven digits. */
function stepOf(size: number): Step {
  let exponent = Math.min(Math.max(Math.floor(Math.log10(size)) - 6, -12), 12);
  let digits = Math.round(size / lengthOf(1, { digits: 1, exponent }));
  for (; digits > 0 && digits % 10 === 0 && exponent < 12; exponent++) digits /= 10;
  return { digits, exponent };
}

function checkStep(kind: StepKind, size: number): Step | undefined {
  if (size === 0) return undefined;
  const step = stepOf(size);
  if (Number.isFinite(size) && isValidStep(kind, step)) return step;
  const rule = `from ${RANGES[kind].join(" to ")}, or 0 to be exact`;
  throw new VastError("invalid", `${kind} is ${size}; it must be ${rule}`);
}

/** `known`, with the sizes that are given. */
export function precisionAfter(known: Precision, position?: number, rotation?: number): Precision {
  return {
    position: position === undefined ? known.position : checkStep("precision", position),
    rotation: rotation === undefined ? known.rotation : checkStep("rotationPrecision", rotation),
  };
}

export function isSamePrecision(a = EXACT, b = EXACT): boolean {
  return isSameStep(a.position, b.position) && isSameStep(a.rotation, b.rotation);
}

function isSameStep(a: Step | undefined, b: Step | undefined): boolean {
  return a?.digits === b?.digits && a?.exponent === b?.exponent;
}
