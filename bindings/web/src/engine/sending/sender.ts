// Numbers and paces all output, and repeats on the stream a move whose datagram may have been lost.

import type { Point } from "../../geometry.js";
import { encodeFrame, type Outgoing } from "../../wire/frames.js";
import { FIRST_REVISION } from "../../wire/messages.js";
import type { Clock } from "../route/clock.js";
import type { Link } from "../route/link.js";
import type { Route } from "../route/route.js";

/** A move or an update that went by datagram is repeated on the stream if none follows this soon. */
export const REPEAT_AFTER_MS = 150;
/** With this much waiting on the stream, sends fail with `full`, and only datagrams go. */
const BACKLOG_BYTES_MAX = 1 << 20;

/** Output while there is no link is dropped: a resume makes it again from the session's state. */
export class Sender {
  operationsPerSecondMax = 0;
  readonly #route: Route;
  readonly #clock: Clock;
  readonly #wake: () => void;
  #seq = 0;
  #move: { frame: Uint8Array; sentMs: number; isThrottled: boolean } | undefined;
  /** When a turn last sent moves or updates, and whether the present one has. */
  #motionMs = -Infinity;
  #hasSentMotion = false;
  /** A leaky bucket: each frame adds one, and it drains at `operationsPerSecondMax`. */
  #bucket = 0;
  #drainedMs = 0;

  constructor(route: Route, clock: Clock, wake: () => void) {
    this.#route = route;
    this.#clock = clock;
    this.#wake = wake;
  }

  get isOnline(): boolean {
    return this.#route.output !== undefined;
  }

  get isCongested(): boolean {
    return (this.#route.output?.backlogBytes ?? 0) > BACKLOG_BYTES_MAX;
  }

  /** Whether what goes on the stream now would be felt to be late. */
  get isHeldUp(): boolean {
    return this.#route.output?.isHeldUp ?? false;
  }

  /** Whether output has a matcher, and no handoff is about to move it. */
  get isSettled(): boolean {
    return this.isOnline && !this.#route.willSwitch;
  }

  /** Whether output goes to a matcher without bulk sends, audiences, inputs or presence. */
  get isFirstRevision(): boolean {
    return this.#route.output?.revision === FIRST_REVISION;
  }

  /** Bulk sends leave half of the credit to moves and updates. */
  get hasSpareCredit(): boolean {
    return this.#bucket < this.operationsPerSecondMax / 4;
  }

  /** Whether to send a move or an update now. Otherwise it waits, and a newer one may replace it. */
  get hasRoom(): boolean {
    const hasCredit = this.#bucket < this.operationsPerSecondMax / 2;
    return this.isOnline && !this.#isThrottled && hasCredit;
  }

  get #isThrottled(): boolean {
    return this.#route.output?.throttles(this.#motionMs) ?? false;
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
    this.#move = { frame, sentMs: this.#clock.ownMs, isThrottled: this.#isThrottled };
    if (this.hasRoom) this.#writeMove(frame);
  }

  #writeMove(frame: Uint8Array): void {
    this.noteMotion();
    this.writeUnreliable(frame);
  }

  /** This turn sends a move or an update. */
  noteMotion(): void {
    this.#hasSentMotion = true;
  }

  /** In the revision of the link that output now goes to. */
  encode(message: Outgoing): Uint8Array {
    return encodeFrame(message, this.#route.output?.revision);
  }

  send(message: Outgoing): void {
    this.write(this.encode(message));
  }

  write(frame: Uint8Array): void {
    this.repeatMove();
    this.#link()?.write(frame);
  }

  fitsDatagram(frame: Uint8Array): boolean {
    return this.#route.output?.fitsDatagram(frame) ?? true;
  }

  writeUnreliable(frame: Uint8Array): void {
    const isShort = this.fitsDatagram(frame);
    if (isShort || !this.isCongested) this.#link()?.writeUnreliable(frame);
    const { standIn } = this.#route;
    if (isShort && standIn?.fitsDatagram(frame)) standIn.writeUnreliable(frame);
  }

  writeSide(frame: Uint8Array): void {
    this.#link()?.writeSide(frame);
  }

  repeatMove(): void {
    if (this.#move) this.#link()?.write(this.#move.frame);
    this.#move = undefined;
  }

  /** The link to write one frame to. Counts that frame against the pace, and asks for a turn. */
  #link(): Link | undefined {
    const link = this.#route.output;
    if (link) this.#bucket++;
    this.#wake();
    return link;
  }

  turn(): void {
    const now = this.#clock.ownMs;
    const allowed = ((now - this.#drainedMs) / 1000) * this.operationsPerSecondMax;
    this.#bucket = Math.max(0, this.#bucket - allowed);
    this.#drainedMs = now;
    if (this.#move?.isThrottled && this.hasRoom) {
      this.#move.isThrottled = false;
      this.#writeMove(this.#move.frame);
    }
    const isDue = this.#move && now - this.#move.sentMs >= REPEAT_AFTER_MS;
    if (isDue && !this.isCongested && !this.#isThrottled) this.repeatMove();
  }

  /** Only now does a throttle close, so that all motion of one turn shares a packet. */
  endTurn(): void {
    if (this.#hasSentMotion) this.#motionMs = this.#clock.ownMs;
    this.#hasSentMotion = false;
  }
}
