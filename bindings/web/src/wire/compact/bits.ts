// The fields that compact updates and patches are made of (docs/compact.md, "Bits").

import { malformed } from "../bytes.js";

const WIDTH_MAX = 48;

export class Bits {
  readonly #bytes: Uint8Array;
  /** How many bits have been read. */
  offset = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  flag(): boolean {
    const byte = this.#bytes[this.offset >>> 3];
    if (byte === undefined) throw malformed("it ends early");
    return ((byte >>> (this.offset++ & 7)) & 1) === 1;
  }

  /** Exact up to 53 bits. */
  fixed(count: number): number {
    let value = 0;
    for (let left = count, scale = 1; left > 0;) {
      const byte = this.#bytes[this.offset >>> 3];
      if (byte === undefined) throw malformed("it ends early");
      const shift = this.offset & 7;
      const taken = Math.min(left, 8 - shift);
      value += ((byte >>> shift) & ((1 << taken) - 1)) * scale;
      scale *= 1 << taken;
      left -= taken;
      this.offset += taken;
    }
    return value;
  }

  skip(count: number): void {
    if (count > this.#bytes.length * 8 - this.offset) throw malformed("it ends early");
    this.offset += count;
  }

  number(order: number): number {
    let width = order;
    let first = 0;
    for (let span = 1 << order; !this.flag(); span *= 2) {
      if (++width > 64) throw malformed("a number has more than 64 bits");
      first += span;
    }
    const low = this.fixed(width);
    if (width === 64 && low >= 1 << order) throw malformed("a number has more than 64 bits");
    return first + low;
  }

  signed(order: number): number {
    const value = this.number(order);
    return value % 2 === 0 ? value / 2 : -(value + 1) / 2;
  }

  /** Reads eleven values into `row`. */
  row(order: number, row: Float64Array): void {
    row.fill(0);
    this.#vector(order, row, 0, 3);
    this.#vector(order, row, 3, 4);
    this.#vector(order, row, 7, 4);
  }

  #vector(order: number, row: Float64Array, first: number, count: number): void {
    if (!this.flag()) return;
    const present = this.fixed(count);
    const width = this.number(order);
    if (width > WIDTH_MAX) throw malformed(`a value has more than ${WIDTH_MAX} bits`);
    for (let index = 0; index < count; index++) {
      if (((present >>> index) & 1) === 0) continue;
      const sign = this.flag() ? -1 : 1;
      row[first + index] = sign * (this.fixed(width) + 1);
    }
  }
}
