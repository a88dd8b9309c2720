// Flushes, and the reliable sends that are kept until one confirms them.

import { VastError } from "../../error.js";
import type { Clock } from "../route/clock.js";
import { Bulk } from "./bulk.js";
import type { Owned } from "./owned.js";
import type { Requests, Settled } from "./requests.js";
import type { Sender } from "./sender.js";

const FLUSH_AFTER_MS = 100;
const FLUSH_AFTER_BYTES = 256 << 10;
/** Past this, the game's sends fail until a flush has made room. */
const KEPT_BYTES_MAX = 8 << 20;
/** What a kept frame costs beside its bytes. */
const FRAME_OVERHEAD_BYTES = 128;
/** Recipients recognise a repeat for two minutes. */
const REPEAT_AGE_MAX_MS = 90_000;

interface Kept {
  readonly frame: Uint8Array;
  /** By the shared clock. Unknown while it waits for a matcher. A repeat does not change it. */
  firstSentMs: number | undefined;
}

interface Flush {
  /** The sends that it confirms, beyond those of earlier flushes. */
  readonly sends: Kept[];
  readonly isForGame: boolean;
  readonly settled: Settled | undefined;
  /** The last bulk send before it. A flush of the game waits for that too. */
  readonly bulkSeq: number;
  answer?: { error: VastError | undefined };
}

/** The parts of a session that confirmations use. */
interface Parts {
  readonly clock: Clock;
  readonly sender: Sender;
  readonly requests: Requests;
  readonly owned: Owned;
  readonly reject: (seq: number, error: VastError) => void;
}

function cost(sends: readonly Kept[]): number {
  return sends.reduce((sum, { frame }) => sum + frame.length + FRAME_OVERHEAD_BYTES, 0);
}

export class Confirmations {
  readonly bulk: Bulk;
  readonly #sender: Sender;
  readonly #requests: Requests;
  readonly #clock: Clock;
  readonly #owned: Owned;
  #flushes: Flush[] = [];
  /** The game's flushes that have been answered, and only wait for bulk sends. */
  #covering: Flush[] = [];
  /** The sends since the last flush. */
  #unflushed: Kept[] = [];
  #unflushedBytes = 0;
  #flushAtMs = Infinity;
  #keptBytes = 0;
  /** The game's flushes that wait for a new home. */
  #unsent: Settled[] = [];
  /** The failure of an automatic flush. The game's next flush reports it. */
  #unreportedError: VastError | undefined;

  constructor(parts: Parts) {
    this.#sender = parts.sender;
    this.#requests = parts.requests;
    this.#clock = parts.clock;
    this.#owned = parts.owned;
    this.bulk = new Bulk(parts, (error) => {
      this.#unreportedError ??= error;
      this.#endCovering();
    });
  }

  get keptBytes(): number {
    return this.#keptBytes;
  }

  get hasRoom(): boolean {
    return this.#keptBytes < KEPT_BYTES_MAX;
  }

  /** Whether the game's next flush would tell it anything about its reliable sends. */
  get hasOpenSends(): boolean {
    return this.#keptBytes > 0 || this.bulk.lastSeq > 0 || this.#unreportedError !== undefined;
  }

  /** To a matcher without bulk sends it goes as a plain one. */
  sendBulk(seq: number, frame: Uint8Array): void {
    if (this.#sender.isFirstRevision) this.send(frame);
    else this.bulk.send(seq, frame);
  }

  send(frame: Uint8Array): void {
    this.#owned.repeatStates();
    this.#flushAtMs = Math.min(this.#flushAtMs, this.#clock.ownMs + FLUSH_AFTER_MS);
    const kept = { frame, firstSentMs: this.#sender.isOnline ? this.#clock.sharedMs : undefined };
    this.#unflushed.push(kept);
    this.#unflushedBytes += frame.length;
    this.#keptBytes += cost([kept]);
    this.#sender.write(frame);
    if (this.#unflushedBytes >= FLUSH_AFTER_BYTES && this.#sender.isOnline) this.flush();
  }

  /** Stops keeping a send, so that no resume repeats it. */
  forget(frame: Uint8Array): void {
    for (const sends of [this.#unflushed, ...this.#flushes.map((flush) => flush.sends)]) {
      const index = sends.findIndex((kept) => kept.frame === frame);
      if (index >= 0) this.#keptBytes -= cost(sends.splice(index, 1));
    }
  }

  flushForGame(settled: Settled): void {
    if (this.#sender.isOnline) this.#flush(true, settled);
    else this.#unsent.push(settled);
  }

  flush(settled?: Settled): void {
    this.#flush(false, settled);
  }

  #flush(isForGame: boolean, settled: Settled | undefined): void {
    const sends = this.#unflushed.splice(0);
    const flush: Flush = { sends, isForGame, settled, bulkSeq: this.bulk.lastSeq };
    this.#unflushedBytes = 0;
    this.#flushAtMs = Infinity;
    this.#flushes.push(flush);
    // A flush covers every object, so updates that went by datagram go on the stream before it.
    this.#owned.repeatAll();
    this.#requests.ask(
      (request) => ({ type: "Flush", request }),
      (answer) => {
        flush.answer = { error: answer.type === "Failed" ? answer.error : undefined };
        this.#takeAnswers();
      },
    );
  }

  /** Takes answers in the order of the flushes, so that an earlier failure is not missed. */
  #takeAnswers(): void {
    for (let flush = this.#flushes[0]; flush?.answer; flush = this.#flushes[0]) {
      this.#flushes.shift();
      this.#keptBytes -= cost(flush.sends);
      this.#unreportedError ??= flush.answer.error;
      if (flush.isForGame) this.#covering.push(flush);
      else flush.settled?.(flush.answer.error);
      this.#endCovering();
    }
  }

  #endCovering(): void {
    while (this.#covering[0] && this.bulk.isSettledThrough(this.#covering[0].bulkSeq)) {
      const flush = this.#covering.shift();
      const error = flush?.answer?.error ?? this.#unreportedError;
      this.#unreportedError = undefined;
      flush?.settled?.(error);
    }
  }

  turn(): void {
    if (this.#clock.ownMs >= this.#flushAtMs && this.#sender.isOnline) this.flush();
    this.bulk.turn();
  }

  /** Fails the flushes that the old home has not answered. Their sends stay kept. */
  onHomeLost(): void {
    const lost = this.#flushes.splice(0);
    this.#unflushed = [...lost.flatMap(({ sends }) => sends), ...this.#unflushed];
    this.bulk.onHomeLost();
    const error = new VastError(
      "unconfirmed",
      "the matcher was lost before it confirmed the flush",
    );
    for (const { settled, answer, isForGame } of [...this.#covering.splice(0), ...lost]) {
      if (!isForGame) this.#unreportedError ??= answer?.error;
      settled?.(error);
    }
  }

  /** After `onHomeLost`: an error if a send is so old that its repeat could be delivered twice. */
  staleness(sharedMs: number): VastError | undefined {
    const firstSent = [this.#unflushed[0]?.firstSentMs, this.bulk.firstSentMs];
    const oldestMs = Math.min(...firstSent.map((ms) => ms ?? sharedMs));
    if (sharedMs - oldestMs <= REPEAT_AGE_MAX_MS) return undefined;
    const away = `the client was away for over ${REPEAT_AGE_MAX_MS / 1000} s with unconfirmed sends`;
    return new VastError("unconfirmed", `${away}, which may be lost; connect again`);
  }

  restore(settled: Settled): void {
    for (const kept of this.#unflushed) {
      kept.firstSentMs ??= this.#clock.sharedMs;
      this.#sender.write(kept.frame);
    }
    this.flush(settled);
    for (const waiting of this.#unsent.splice(0)) this.flushForGame(waiting);
  }

  end(error: VastError): void {
    const flushes = [...this.#covering.splice(0), ...this.#flushes.splice(0)];
    const open = [...flushes.map(({ settled }) => settled), ...this.#unsent];
    for (const settled of open) settled?.(error);
    this.#unsent = [];
    this.#unflushed = [];
    this.#keptBytes = 0;
    this.bulk.clear();
  }
}
