// An object's values at one version, and their trend from there (docs/compact.md, "Keyframes").
// Every product stays below 2^53, so doubles give the same integers as the matcher has.

import { malformed } from "../bytes.js";
import type { Motion } from "../messages.js";
import type { Bits } from "./bits.js";
import { COLUMNS, type Layout, motionOfRow, readLayout } from "./layout.js";

const VALUE_MAX = 2 ** 40;
const SLOPE_MAX = 2 ** 30;
const DIFFERENCE_MAX = 2 ** 41;
/** An older keyframe predicts what it did at this age. */
const TREND_AGE_MAX = 1023;

/** Where the slopes and the curves start, after the values. */
const SLOPES = COLUMNS;
const CURVES = 2 * COLUMNS;

/** The rows of the entry that is being read. */
const values = new Float64Array(COLUMNS);
const slopes = new Float64Array(COLUMNS);
const curves = new Float64Array(COLUMNS);

export class Keyframe {
  version = 0;
  clock = 0;
  id: number | undefined;
  #layout: Layout;
  readonly #rows = new Float64Array(3 * COLUMNS);

  private constructor(layout: Layout) {
    this.#layout = layout;
  }

  /** Reads an entry from its first flag to its curves. The result takes over the memory of `old`. */
  static read(bits: Bits, clock: number, old: Keyframe | undefined): Keyframe {
    let keyframe = old;
    if (!bits.flag()) {
      const layout = readLayout(bits);
      keyframe ??= new Keyframe(layout);
      keyframe.#layout = layout;
      keyframe.#rows.fill(0);
      keyframe.version = 0;
    }
    if (!keyframe) throw malformed("a keyframe is relative to none");
    const age = bits.number(4);
    keyframe.version += age;
    keyframe.clock = clock;
    keyframe.id = bits.flag() ? bits.fixed(2) : undefined;
    keyframe.#readRows(bits, Math.min(age, TREND_AGE_MAX));
    return keyframe;
  }

  #readRows(bits: Bits, age: number): void {
    bits.row(2, values);
    const hasTrend = bits.flag();
    if (hasTrend) {
      bits.row(2, slopes);
      bits.row(2, curves);
    }
    const rows = this.#rows;
    for (let column = 0; column < COLUMNS; column++) {
      const value = checked(this.#predict(column, age) + at(values, column), VALUE_MAX);
      const oldCurve = at(rows, CURVES + column);
      if (hasTrend) {
        const slope = at(rows, SLOPES + column) + Math.floor((oldCurve * age) / 32);
        rows[SLOPES + column] = checked(clamp(slope, SLOPE_MAX) + at(slopes, column), SLOPE_MAX);
        rows[CURVES + column] = checked(oldCurve + at(curves, column), SLOPE_MAX);
      } else {
        const slope = Math.floor(((value - at(rows, column)) * 128) / Math.max(age, 1));
        rows[SLOPES + column] = clamp(slope, SLOPE_MAX);
        rows[CURVES + column] = 0;
      }
      rows[column] = value;
    }
  }

  #predict(column: number, age: number): number {
    const rows = this.#rows;
    const rise = (64 * at(rows, SLOPES + column) + at(rows, CURVES + column) * age) * age;
    return clamp(at(rows, column) + Math.floor((rise + 4096) / 8192), VALUE_MAX);
  }

  motion(): Motion {
    return motionOfRow(this.#rows, this.#layout);
  }

  /** The motion of a sample that is `differences` from the prediction for `age`. */
  sampled(age: number, differences: Float64Array): Motion {
    for (let column = 0; column < COLUMNS; column++) {
      values[column] = this.#predict(column, age) + at(differences, column);
    }
    return motionOfRow(values, this.#layout);
  }
}

/** Reads the part of a sample that follows its id. */
export function readDifferences(bits: Bits, differences: Float64Array): void {
  if (!bits.flag()) {
    differences.fill(0);
    return;
  }
  bits.row(0, differences);
  for (let column = 0; column < COLUMNS; column++) checked(at(differences, column), DIFFERENCE_MAX);
}

function at(row: Float64Array, index: number): number {
  return row[index] ?? 0;
}

function clamp(value: number, max: number): number {
  return Math.min(Math.max(value, -max), max);
}

function checked(value: number, max: number): number {
  if (Math.abs(value) > max) throw malformed("a compact value is out of range");
  return value;
}
