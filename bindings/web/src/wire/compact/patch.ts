// A state, written as the edits that make it from an older one (docs/compact.md, "Patches").

import { malformed } from "../bytes.js";
import type { Bits } from "./bits.js";

const STATE_BYTES_MAX = 8 << 20;

/** Reads the patch twice: to check and measure it, and then to fill a state of that size. */
export function readPatch(bits: Bits, old: Uint8Array): Uint8Array {
  const start = bits.offset;
  const state = new Uint8Array(measure(bits, old.length));
  bits.offset = start;
  // What an edit copies keeps its offset, so one copy serves them all.
  state.set(old.subarray(0, state.length));
  let length = 0;
  while (bits.flag()) {
    length += bits.number(1);
    for (let left = bits.number(2); left > 0; left--) state[length++] = bits.fixed(8);
  }
  state.set(old.subarray(old.length - bits.number(1)), length);
  return state;
}

function measure(bits: Bits, oldLength: number): number {
  let length = 0;
  while (bits.flag()) {
    const copied = bits.number(1);
    if (copied > 0 && length + copied > oldLength) throw pastTheEnd();
    const appended = bits.number(2);
    bits.skip(appended * 8);
    length += copied + appended;
  }
  const tail = bits.number(1);
  if (tail > oldLength) throw pastTheEnd();
  if (length + tail > STATE_BYTES_MAX) throw malformed("a patch makes a state of over 8 MiB");
  return length + tail;
}

function pastTheEnd(): Error {
  return malformed("a patch copies bytes that the old state does not have");
}
