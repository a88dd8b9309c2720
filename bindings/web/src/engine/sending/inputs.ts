// Numbers the inputs that this client sends, and repeats the last few in each datagram.
//
// Each input also goes on the stream, once. So none is lost, and a lost packet holds none up.

import { encodeFrame } from "../../wire/frames.js";
import { Recent } from "../recent.js";
import { newestWithin } from "./owned.js";
import type { Sender } from "./sender.js";

/** With the newest. At 5% loss, one input in 160,000 then has to wait for the stream. */
const REPEATED_MAX = 4;
/** What a datagram has room for, of the object's name and the payloads. */
const DATAGRAM_BYTES_MAX = 1000;
const OBJECTS_REMEMBERED = 4096;
/** A manager can put any number into an object, and ours must have room to rise. */
const FIRST_MAX = 0xffff_ffff;

const encoder = new TextEncoder();

export class SentInputs {
  readonly #sender: Sender;
  readonly #sequences = new Recent<{ last: number; recent: readonly Uint8Array[] }>(
    OBJECTS_REMEMBERED,
  );

  constructor(sender: Sender) {
    this.#sender = sender;
  }

  /**
   * Returns the input's number. The first for an object follows `applied`, so that what an earlier
   * login has left in the object confirms none of ours.
   */
  send(object: string, payload: Uint8Array, applied: number): number {
    const known = this.#sequences.get(object) ?? { last: Math.min(applied, FIRST_MAX), recent: [] };
    const last = known.last + 1;
    const room = DATAGRAM_BYTES_MAX - encoder.encode(object).length;
    const recent = newestWithin([...known.recent, payload].slice(-REPEATED_MAX), room, 1);
    this.#sequences.set(object, { last, recent });
    const frame = (payloads: readonly Uint8Array[]): Uint8Array =>
      encodeFrame({ type: "Inputs", object, first: last + 1 - payloads.length, payloads });
    this.#sender.writeUnreliable(frame(recent));
    this.#sender.write(frame([payload]));
    return last;
  }
}
