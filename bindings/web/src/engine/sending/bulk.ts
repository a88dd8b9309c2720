// Bulk sends. They have the side stream and an order of their own, so nothing else waits for them.

import { VastError } from "../../error.js";
import { encodeFrame } from "../../wire/frames.js";
import type { Clock } from "../route/clock.js";
import type { Requests, Settled } from "./requests.js";
import type { Sender } from "./sender.js";

/**
 * No further send goes while this much is unconfirmed. A matcher takes that much without holding
 * the connection back.
 */
const WINDOW_BYTES = 1 << 20;
/** A flush follows at least this often, so that the window opens again in steps. */
const FLUSH_AFTER_BYTES = 256 << 10;
/** Past this, the game's bulk sends fail until a flush has made room. */
const KEPT_BYTES_MAX = 12 << 20;
/** What a send weighs beside its frame. */
const ENTRY_BYTES = 64;

interface Send {
  readonly seq: number;
  readonly frame: Uint8Array;
  /** By the shared clock. A repeat does not change it. */
  firstSentMs?: number;
}

/** The parts of a session that bulk sends use. */
interface Parts {
  readonly clock: Clock;
  readonly sender: Sender;
  readonly requests: Requests;
  /** Tells the game that the send with this seq was not made. */
  readonly reject: (seq: number, error: VastError) => void;
}

function weight({ frame }: Send): number {
  return frame.length + ENTRY_BYTES;
}

export class Bulk {
  readonly #parts: Parts;
  readonly #settled: Settled;
  /** All that are unconfirmed, in order. */
  #sends: Send[] = [];
  #bytes = 0;
  /** How many of them the present matcher has been sent, and their weight. */
  #written = 0;
  #writtenBytes = 0;
  #whenEmpty: (() => void) | undefined;

  /** `settled` is called whenever some sends have been confirmed, or have failed. */
  constructor(parts: Parts, settled: Settled) {
    this.#parts = parts;
    this.#settled = settled;
  }

  get hasRoom(): boolean {
    return this.#bytes < KEPT_BYTES_MAX;
  }

  /** Whether the present matcher has yet to confirm a send that it was sent. */
  get isUploading(): boolean {
    return this.#written > 0;
  }

  /** The seq of the newest unconfirmed send, or 0. */
  get lastSeq(): number {
    return this.#sends.at(-1)?.seq ?? 0;
  }

  /** When the oldest unconfirmed send first went out. */
  get firstSentMs(): number | undefined {
    return this.#sends[0]?.firstSentMs;
  }

  isSettledThrough(seq: number): boolean {
    return (this.#sends[0]?.seq ?? Infinity) > seq;
  }

  /** Runs `action` as soon as no send is unconfirmed. */
  whenEmpty(action: () => void): void {
    if (this.#sends.length === 0) action();
    else this.#whenEmpty = action;
  }

  send(seq: number, frame: Uint8Array): void {
    const send = { seq, frame };
    this.#sends.push(send);
    this.#bytes += weight(send);
    this.#parts.sender.wake();
  }

  turn(): void {
    const { sender } = this.#parts;
    if (this.#next && sender.isSettled) {
      if (sender.isFirstRevision) this.#abandon();
      else while (this.#writeRun());
    }
    if (this.#sends.length > 0) return;
    this.#whenEmpty?.();
    this.#whenEmpty = undefined;
  }

  /** The next send, if the window has room for it. */
  get #next(): Send | undefined {
    return this.#writtenBytes < WINDOW_BYTES ? this.#sends[this.#written] : undefined;
  }

  /** Writes the next sends, and a flush behind them. Returns whether there were any. */
  #writeRun(): boolean {
    const { clock, sender, requests } = this.#parts;
    const untilBytes = this.#writtenBytes + FLUSH_AFTER_BYTES;
    let lastSeq = 0;
    for (let send = this.#next; send && sender.hasSpareCredit; send = this.#next) {
      send.firstSentMs ??= clock.sharedMs;
      sender.writeSide(send.frame);
      lastSeq = send.seq;
      this.#written++;
      this.#writtenBytes += weight(send);
      if (this.#writtenBytes >= untilBytes) break;
    }
    if (lastSeq === 0) return false;
    const request = requests.open((answer) => {
      this.#confirm(lastSeq);
      this.#settled(answer.type === "Failed" ? answer.error : undefined);
    });
    sender.writeSide(encodeFrame({ type: "Flush", request }));
    return true;
  }

  #confirm(lastSeq: number): void {
    const firstOpen = this.#sends.findIndex(({ seq }) => seq > lastSeq);
    for (const send of this.#sends.splice(0, firstOpen < 0 ? this.#sends.length : firstOpen)) {
      this.#bytes -= weight(send);
      this.#written--;
      this.#writtenBytes -= weight(send);
    }
  }

  /** Later seqs have overtaken these, so as plain sends recipients would take them for repeats. */
  #abandon(): void {
    const { sender, reject } = this.#parts;
    const moved = "the client has moved to a matcher of a release without bulk sends";
    const error = new VastError("unconfirmed", `${moved}; send it again`);
    for (const { seq } of this.#sends) reject(seq, error);
    this.clear();
    this.#settled(error);
    sender.wake();
  }

  /** The next matcher is sent all again. */
  onHomeLost(): void {
    this.#written = this.#writtenBytes = 0;
  }

  clear(): void {
    this.#sends = [];
    this.#bytes = this.#written = this.#writtenBytes = 0;
  }
}
