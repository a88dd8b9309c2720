// Patterns of frames, and the numbers that this engine has chosen for the names in them.

import assert from "node:assert/strict";

import { Reader, Writer } from "#sdk/wire/bytes.js";
import { uint } from "#sdk/wire/codec.js";

const HOT_TAG_MIN = 128;

export const hex = (bytes: Uint8Array): string => Buffer.from(bytes).toString("hex");

/** The words after the frame's name. */
function wordsOf(pattern: string): string[] {
  return pattern.trim().split(" ").slice(1);
}

export function tagOf(pattern: string): number {
  return parseInt(wordsOf(pattern).join("").slice(0, 2), 16);
}

/** The kind of a name, if its numbers must rise. */
function risingKind(name: string): string | undefined {
  return /^(seq|bulk)#/.exec(name)?.[0];
}

export class Numbers {
  readonly #values = new Map<string, number>();
  /** The last number of each kind that must rise. */
  readonly #highest = new Map<string, number>();

  /** The body of a frame for the engine. */
  fill(pattern: string): Uint8Array {
    const out = new Writer();
    for (const word of wordsOf(pattern)) {
      const value = this.#values.get(word);
      assert.ok(value !== undefined || !word.includes("#"), `${word} has no number`);
      if (value === undefined) out.bytes(Buffer.from(word, "hex"));
      else if (tagOf(pattern) >= HOT_TAG_MIN) out.leb(value);
      else uint.write(out, value);
    }
    return out.finish();
  }

  /** Whether the engine's frame fits. If so, the names that were new now stand for its numbers. */
  accept(pattern: string, body: Uint8Array): boolean {
    const found = this.#fit(wordsOf(pattern), body, tagOf(pattern) >= HOT_TAG_MIN);
    for (const [name, value] of found ?? []) {
      const kind = risingKind(name);
      if (kind) this.#highest.set(kind, value);
      this.#values.set(name, value);
    }
    return found !== undefined;
  }

  #fit(
    [word, ...words]: string[],
    bytes: Uint8Array,
    isHot: boolean,
  ): [string, number][] | undefined {
    if (word === undefined) return bytes.length === 0 ? [] : undefined;
    if (word === "*") {
      for (let skipped = 0; skipped <= bytes.length; skipped++) {
        const found = this.#fit(words, bytes.subarray(skipped), isHot);
        if (found) return found;
      }
      return undefined;
    }
    if (word !== "_" && !word.includes("#")) {
      const length = word.length / 2;
      const fits = new RegExp(word.replaceAll("?", ".")).test(hex(bytes.subarray(0, length)));
      return fits ? this.#fit(words, bytes.subarray(length), isHot) : undefined;
    }
    const input = new Reader(bytes);
    const value = isHot ? input.leb() : uint.read(input);
    const found = this.#fit(words, input.rest(), isHot);
    const known = word === "_" ? value : this.#values.get(word);
    if (known !== undefined) return known === value ? found : undefined;
    const kind = risingKind(word);
    if (kind && value <= (this.#highest.get(kind) ?? 0)) return undefined;
    return found && [...found, [word, value]];
  }
}
