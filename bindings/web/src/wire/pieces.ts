// Long frames, which arrive in pieces on the side stream.
//
// Say a matcher has a megabyte for Ann. It writes the frame's body to her side stream as pieces,
// between those of other senders. When she has the last piece she says `Staged`. Only then does the
// matcher write `Assemble` to her main stream, at which she reads the frame. So the main stream
// fixes the order of all frames, and never waits for a download.

import { concat, malformed, Reader } from "./bytes.js";
import { Deframer, FRAME_BYTES_MAX } from "./frames.js";

const PIECE = 138;
const LAST_PIECE = 139;
/** Far above any matcher's `queue_bytes_max`, which bounds what it sends ahead. */
const HELD_BYTES_MAX = 1 << 30;

/** Reads a side stream, and keeps each frame until it is due. */
export class Assembler {
  readonly #deframer = new Deframer();
  readonly #bodies = new Map<number, { pieces: Uint8Array[]; bytes: number }>();
  #heldBytes = 0;
  #lastPieces = 0;

  /** Returns the `count` of a `Staged`, if one must be sent. */
  push(chunk: Uint8Array): number | undefined {
    const before = this.#lastPieces;
    for (const frame of this.#deframer.push(chunk)) {
      const input = new Reader(frame);
      const tag = input.byte();
      if (tag !== PIECE && tag !== LAST_PIECE) continue;
      this.#add(input.leb(), input.rest());
      if (tag === LAST_PIECE) this.#lastPieces++;
    }
    return this.#lastPieces > before ? this.#lastPieces : undefined;
  }

  #add(key: number, piece: Uint8Array): void {
    if (piece.length === 0) return;
    const body = this.#bodies.get(key) ?? { pieces: [], bytes: 0 };
    this.#bodies.set(key, body);
    body.pieces.push(piece);
    body.bytes += piece.length;
    this.#heldBytes += piece.length;
    if (body.bytes > FRAME_BYTES_MAX || this.#heldBytes > HELD_BYTES_MAX) {
      throw malformed("its pieces are too long");
    }
  }

  /** On `Assemble`: the body of the frame. */
  take(key: number): Uint8Array {
    const body = this.#bodies.get(key);
    if (!body) throw malformed("it has had no pieces");
    this.#bodies.delete(key);
    this.#heldBytes -= body.bytes;
    return concat(body.pieces);
  }
}
