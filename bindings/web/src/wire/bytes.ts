// Numbers and bytes. A 64-bit number is read to the nearest double: only a hostile client's own
// counters get past 2^53, and they must not end a watcher's session.

import { VastError } from "../error.js";

/** The largest double below 2^64. */
const U64_MAX = 2 ** 64 - 2048;

export function malformed(what: string): VastError {
  return new VastError("protocol", `malformed frame: ${what}`);
}

export function concat(parts: readonly Uint8Array[]): Uint8Array {
  const whole = new Uint8Array(parts.reduce((sum, part) => sum + part.length, 0));
  let offset = 0;
  for (const part of parts) {
    whole.set(part, offset);
    offset += part.length;
  }
  return whole;
}

export function areEqual(a: Uint8Array, b: Uint8Array): boolean {
  return a.length === b.length && a.every((byte, index) => byte === b[index]);
}

/** Holds one fixed-width number on its way in or out, so that no frame needs a view of its own. */
const scratch = new DataView(new ArrayBuffer(8));

export class Writer {
  #bytes = new Uint8Array(64);
  #length = 0;

  #reserve(count: number): void {
    if (this.#length + count <= this.#bytes.length) return;
    const larger = new Uint8Array(Math.max(this.#length + count, this.#bytes.length * 2));
    larger.set(this.#bytes);
    this.#bytes = larger;
  }

  #fromScratch(count: number): void {
    for (let index = 0; index < count; index++) this.byte(scratch.getUint8(index));
  }

  byte(value: number): void {
    this.#reserve(1);
    this.#bytes[this.#length++] = value;
  }

  bytes(bytes: Uint8Array): void {
    this.#reserve(bytes.length);
    this.#bytes.set(bytes, this.#length);
    this.#length += bytes.length;
  }

  /** Little-endian, in `count` bytes. */
  fixed(value: number, count: number): void {
    let rest = Math.min(value, U64_MAX);
    for (let index = 0; index < count; index++, rest = Math.floor(rest / 256))
      this.byte(rest % 256);
  }

  leb(value: number): void {
    let rest = Math.min(value, U64_MAX);
    for (; rest >= 128; rest = Math.floor(rest / 128)) this.byte((rest % 128) + 128);
    this.byte(rest);
  }

  f32(value: number): void {
    scratch.setFloat32(0, value, true);
    this.#fromScratch(4);
  }

  f64(value: number): void {
    scratch.setFloat64(0, value, true);
    this.#fromScratch(8);
  }

  finish(): Uint8Array {
    return this.#bytes.subarray(0, this.#length);
  }
}

export class Reader {
  readonly #bytes: Uint8Array;
  #offset = 0;

  constructor(bytes: Uint8Array) {
    this.#bytes = bytes;
  }

  get remaining(): number {
    return this.#bytes.length - this.#offset;
  }

  #toScratch(count: number): DataView {
    for (let index = 0; index < count; index++) scratch.setUint8(index, this.byte());
    return scratch;
  }

  byte(): number {
    const value = this.#bytes[this.#offset++];
    if (value === undefined) throw malformed("it ends early");
    return value;
  }

  /** Shares the input's memory. */
  bytes(count: number): Uint8Array {
    if (count > this.remaining) throw malformed("it ends early");
    return this.#bytes.subarray(this.#offset, (this.#offset += count));
  }

  rest(): Uint8Array {
    return this.bytes(this.remaining);
  }

  fixed(count: number): number {
    let value = 0;
    for (let index = 0, scale = 1; index < count; index++, scale *= 256)
      value += this.byte() * scale;
    return value;
  }

  /** Whether `leb` would find the end of a number, or know that it is too long. */
  hasLeb(): boolean {
    return this.remaining >= 10 || this.#bytes.subarray(this.#offset).some((byte) => byte < 128);
  }

  leb(): number {
    for (let index = 0, value = 0, scale = 1; ; index++, scale *= 128) {
      const byte = this.byte();
      if (index === 9 && byte > 1) throw malformed("a number has more than 64 bits");
      value += (byte & 127) * scale;
      if (byte < 128) return value;
    }
  }

  f32(): number {
    return this.#toScratch(4).getFloat32(0, true);
  }

  f64(): number {
    return this.#toScratch(8).getFloat64(0, true);
  }
}
