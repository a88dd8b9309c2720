// Combinators for the control encoding. One description of a message both writes and reads it.

import { malformed, type Reader, Writer } from "./bytes.js";

export interface Codec<T> {
  write(out: Writer, value: T): void;
  read(input: Reader): T;
}

export type Value<C> = C extends Codec<infer T> ? T : never;
type Fields = Record<string, Codec<unknown>>;
export interface Appended {
  readonly isAppended: true;
}
type Values<F extends Fields> = {
  [K in keyof F as F[K] extends Appended ? never : K]: Value<F[K]>;
} & {
  [K in keyof F as F[K] extends Appended ? K : never]?: Value<F[K]>;
};
type Variants<V extends Record<string, Fields>> = {
  [K in keyof V]: { type: K } & Values<V[K]>;
}[keyof V];

export function encode<T>(codec: Codec<T>, value: T): Uint8Array {
  const out = new Writer();
  codec.write(out, value);
  return out.finish();
}

export const uint: Codec<number> = {
  write(out, value) {
    const count = value < 251 ? 0 : value < 2 ** 16 ? 2 : value < 2 ** 32 ? 4 : 8;
    out.byte(count === 0 ? value : 250 + Math.log2(count));
    out.fixed(value, count);
  },
  read(input) {
    const first = input.byte();
    if (first > 253) throw malformed("a number has more than 64 bits");
    return first < 251 ? first : input.fixed(2 ** (first - 250));
  },
};

/** Checks the range, since this client may pass a number from another client on to its matcher. */
export const u32: Codec<number> = {
  write: (out, value) => uint.write(out, value),
  read(input) {
    const value = uint.read(input);
    if (value >= 2 ** 32) throw malformed("a number has more than 32 bits");
    return value;
  },
};

export const bool: Codec<boolean> = {
  write: (out, value) => out.byte(value ? 1 : 0),
  read(input) {
    const byte = input.byte();
    if (byte > 1) throw malformed(`a bool is ${byte}`);
    return byte === 1;
  },
};

export const i8: Codec<number> = {
  write: (out, value) => out.byte(value & 255),
  read: (input) => (input.byte() << 24) >> 24,
};

export const f32: Codec<number> = { write: (out, x) => out.f32(x), read: (input) => input.f32() };
export const f64: Codec<number> = { write: (out, x) => out.f64(x), read: (input) => input.f64() };

/** Read as a copy: a state or an event that is kept would otherwise keep the whole receive buffer. */
export const bytes: Codec<Uint8Array> = {
  write(out, value) {
    uint.write(out, value.length);
    out.bytes(value);
  },
  read: (input) => input.bytes(uint.read(input)).slice(),
};

export const mac: Codec<Uint8Array> = {
  write: (out, value) => out.bytes(value),
  read: (input) => input.bytes(16).slice(),
};

/** A type that goes on the wire as another. */
export function mapped<T, U>(codec: Codec<U>, from: (wire: U) => T, to: (value: T) => U): Codec<T> {
  return {
    write: (out, value) => codec.write(out, to(value)),
    read: (input) => from(codec.read(input)),
  };
}

const encoder = new TextEncoder();
const decoder = new TextDecoder("utf-8", { fatal: true, ignoreBOM: true });

function decodeText(utf8: Uint8Array): string {
  try {
    return decoder.decode(utf8);
  } catch {
    throw malformed("a string is not UTF-8");
  }
}

export const string = mapped(bytes, decodeText, (text) => encoder.encode(text));

export function optional<T>(codec: Codec<T>): Codec<T | undefined> {
  return {
    write(out, value) {
      bool.write(out, value !== undefined);
      if (value !== undefined) codec.write(out, value);
    },
    read: (input) => (bool.read(input) ? codec.read(input) : undefined),
  };
}

/** An optional last field of a message, which an earlier release does not write at all. */
export function appended<T>(codec: Codec<T>): Codec<T | undefined> & Appended {
  return {
    isAppended: true,
    write(out, value) {
      if (value === undefined) return;
      bool.write(out, true);
      codec.write(out, value);
    },
    read: (input) => (input.remaining > 0 && input.byte() === 1 ? codec.read(input) : undefined),
  };
}

export function list<T>(codec: Codec<T>): Codec<readonly T[]> {
  return {
    write(out, items) {
      uint.write(out, items.length);
      for (const item of items) codec.write(out, item);
    },
    read(input) {
      const count = uint.read(input);
      // Each item takes a byte at least, so a forged count allocates nothing.
      if (count > input.remaining) throw malformed("it ends early");
      return Array.from({ length: count }, () => codec.read(input));
    },
  };
}

export function record<F extends Fields>(fields: F): Codec<Values<F>> {
  const entries = Object.entries(fields);
  return {
    write(out, value) {
      for (const [key, codec] of entries) codec.write(out, (value as Record<string, unknown>)[key]);
    },
    read(input) {
      const value: Record<string, unknown> = {};
      for (const [key, codec] of entries) {
        const field = codec.read(input);
        if (field !== undefined || !("isAppended" in codec)) value[key] = field;
      }
      return value as Values<F>;
    },
  };
}

/** Tags follow the order of `variants`. A variant named `Unknown` takes all that are past it. */
export function choice<V extends Record<string, Fields>>(variants: V): Codec<Variants<V>> {
  const rows = Object.entries(variants).map(([type, fields], tag) => {
    return { type, tag, codec: record(fields) };
  });
  const byType = new Map<unknown, (typeof rows)[number]>(rows.map((row) => [row.type, row]));
  return {
    write(out, value) {
      const row = byType.get(value.type);
      if (!row) throw malformed(`no variant is named ${String(value.type)}`);
      uint.write(out, row.tag);
      row.codec.write(out, value);
    },
    read(input) {
      const tag = uint.read(input);
      const row = rows[tag] ?? byType.get("Unknown");
      if (!row) throw malformed(`no variant has the tag ${tag}`);
      return { type: row.type, ...row.codec.read(input) } as Variants<V>;
    },
  };
}
