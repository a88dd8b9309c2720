// Frames, and how a stream and a datagram are cut into them.

import { concat, malformed, Reader, Writer } from "./bytes.js";
import type { Block, Inputs, Message, Move, Patch, Publish, Update } from "./hot.js";
import { readHot, writeInputs, writeMove, writePublish, writeUpdate } from "./hot.js";
import { type Down, down, NEWEST_REVISION, type Up, up } from "./messages.js";

export const FRAME_BYTES_MAX = 8 << 20;
const HOT_TAG_MIN = 128;

export type Outgoing = Up | Move | Publish | Update | Inputs;
export type Incoming = Down | Message | Update | Patch | Block;

export function encodeFrame(message: Outgoing, revision = NEWEST_REVISION): Uint8Array {
  const body = encodeBody(message, revision);
  return concat([leb(body.length), body]);
}

export function encodeBody(message: Outgoing, revision = NEWEST_REVISION): Uint8Array {
  const out = new Writer();
  if (message.type === "Move") writeMove(out, message);
  else if (message.type === "Publish") writePublish(out, message);
  else if (message.type === "Update") writeUpdate(out, message, revision);
  else if (message.type === "Inputs") writeInputs(out, message);
  else up.write(out, message);
  return out.finish();
}

export function decodeFrame(body: Uint8Array): Incoming {
  const input = new Reader(body);
  if ((body[0] ?? 0) < HOT_TAG_MIN) return down.read(input);
  return readHot(input) ?? { type: "Unknown" };
}

export function leb(value: number): Uint8Array {
  const out = new Writer();
  out.leb(value);
  return out.finish();
}

export function splitDatagram(bytes: Uint8Array): { epoch: number; bodies: Uint8Array[] } {
  const input = new Reader(bytes);
  const epoch = input.leb();
  const bodies = [];
  while (input.remaining > 0) {
    const length = input.leb();
    if (length > 0) bodies.push(input.bytes(length));
  }
  return { epoch, bodies };
}

/** Cuts a stream into the bodies of its frames. It never writes to memory that it has given out. */
export class Deframer {
  #chunks: Uint8Array[] = [];
  #bytes = 0;
  /** Chunks are joined only once there are this many bytes, so a long frame is copied once. */
  #bytesWanted = 1;

  *push(chunk: Uint8Array): Generator<Uint8Array> {
    this.#chunks.push(chunk);
    this.#bytes += chunk.length;
    if (this.#bytes < this.#bytesWanted) return;
    let rest = this.#chunks.length === 1 ? chunk : concat(this.#chunks);
    for (;;) {
      const input = new Reader(rest);
      if (!input.hasLeb()) {
        this.#keep(rest, 1);
        return;
      }
      const length = input.leb();
      if (length > FRAME_BYTES_MAX) {
        throw malformed(`${length} bytes, where the most is ${FRAME_BYTES_MAX}`);
      }
      if (length > input.remaining) {
        this.#keep(rest, length - input.remaining);
        return;
      }
      const body = input.bytes(length);
      rest = input.rest();
      if (length > 0) yield body;
    }
  }

  #keep(rest: Uint8Array, bytesMissing: number): void {
    this.#chunks = rest.length > 0 ? [rest] : [];
    this.#bytes = rest.length;
    this.#bytesWanted = rest.length + bytesMissing;
  }
}
