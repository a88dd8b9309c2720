// All output: its numbering, its pace, and the moves that a datagram may have lost.

import type { Point } from "../geometry.js";
import { encodeFrame, type Outgoing } from "../wire/frames.js";
import type { Clock } from "./clock.js";
import type { Link } from "./link.js";

/** How long what must arrive waits for something newer before it is repeated on the stream. */
export const REPEAT_AFTER_MS = 150;
/** With this much waiting on the stream, what can be dropped or put off is. */
const BACKLOG_BYTES_MAX = 1 << 20;

/** Output while there is no link is dropped: a resume makes it again from the session's state. */
export class Sender {
  operationsPerSecondMax = 0;
  readonly #output: () => Link | undefined;
  readonly #clock: Clock;
  readonly #wake: () => void;
  #seq = 0;
  #move: { frame: Uint8Array; sentMs: number } | undefined;
  /** Frames sent lately, less those that the pace has since allowed. */
  #debt = 0;
  #debtMs = 0;

  constructor(output: () => Link | undefined, clock: Clock, wake: () => void) {
    this.#output = output;
    this.#clock = clock;
    this.#wake = wake;
  }

  get isOnline(): boolean {
    return this.#output() !== undefined;
  }

  get isCongested(): boolean {
    return (this.#output()?.backlogBytes ?? 0) > BACKLOG_BYTES_MAX;
  }

  /** Whether to send what could as well wait for a newer version. */
  get hasRoom(): boolean {
    return this.isOnline && !this.isCongested && this.#debt < this.operationsPerSecondMax / 2;
  }

  nextSeq(): number {
    return ++this.#seq;
  }

  /** Asks for a turn. */
  wake(): void {
    this.#wake();
  }

  move(to: Point): void {
    const frame = encodeFrame({ type: "Move", seq: this.nextSeq(), to });
    this.#move = { frame, sentMs: this.#clock.ownMs };
    if (this.hasRoom) this.writeUnreliable(frame);
  }

  send(message: Outgoing): void {
    this.write(encodeFrame(message));
  }

  write(frame: Uint8Array): void {
    this.repeatMove();
    this.#link()?.write(frame);
  }

  fitsDatagram(frame: Uint8Array): boolean {
    return this.#output()?.fitsDatagram(frame) ?? true;
  }

  writeUnreliable(frame: Uint8Array): void {
    if (this.fitsDatagram(frame) || !this.isCongested) this.#link()?.writeUnreliable(frame);
  }

  repeatMove(): void {
    if (this.#move) this.#link()?.write(this.#move.frame);
    this.#move = undefined;
  }

  /** The link for one more frame. */
  #link(): Link | undefined {
    const link = this.#output();
    if (link) this.#debt++;
    this.#wake();
    return link;
  }

  turn(): void {
    const now = this.#clock.ownMs;
    const allowed = ((now - this.#debtMs) / 1000) * this.operationsPerSecondMax;
    this.#debt = Math.max(0, this.#debt - allowed);
    this.#debtMs = now;
    const isDue = this.#move && now - this.#move.sentMs >= REPEAT_AFTER_MS;
    if (isDue && !this.isCongested) this.repeatMove();
  }
}
