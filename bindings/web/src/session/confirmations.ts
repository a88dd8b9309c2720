// Flushes, and the reliable sends that are kept until one confirms them.

import { VastError } from "../error.js";
import type { Clock } from "./clock.js";
import type { Requests } from "./requests.js";
import type { Sender } from "./sender.js";

const FLUSH_AFTER_MS = 100;
const FLUSH_AFTER_BYTES = 256 << 10;
/** Past this, the game's sends fail until a flush has made room. */
const KEPT_BYTES_MAX = 8 << 20;
/** What a kept frame costs beside its bytes. */
const FRAME_OVERHEAD_BYTES = 128;
/** Recipients recognise a repeat for two minutes. */
const REPEAT_AGE_MAX_MS = 90_000;

export type Settled = (error: VastError | undefined) => void;

interface Flush {
  /** The frames that it confirms, beyond those of earlier flushes. */
  readonly frames: Uint8Array[];
  readonly wentOutMs: number | undefined;
  readonly isTheGames: boolean;
  readonly settled: Settled | undefined;
  answer?: { error: VastError | undefined };
}

function cost(frames: readonly Uint8Array[]): number {
  return frames.reduce((sum, frame) => sum + frame.length + FRAME_OVERHEAD_BYTES, 0);
}

export class Confirmations {
  readonly #sender: Sender;
  readonly #requests: Requests;
  readonly #clock: Clock;
  readonly #beforeFlush: () => void;
  #flushes: Flush[] = [];
  #uncovered: Uint8Array[] = [];
  #uncoveredBytes = 0;
  #uncoveredSinceMs = 0;
  /** When the oldest of them first went out, by the shared clock. */
  #wentOutMs: number | undefined;
  #keptBytes = 0;
  /** The game's flushes that wait for a new home. */
  #unsent: Settled[] = [];
  /** The failure of a flush that the game did not ask for. */
  #doubt: VastError | undefined;

  constructor(sender: Sender, requests: Requests, clock: Clock, beforeFlush: () => void) {
    this.#sender = sender;
    this.#requests = requests;
    this.#clock = clock;
    this.#beforeFlush = beforeFlush;
  }

  get keptBytes(): number {
    return this.#keptBytes;
  }

  get hasRoom(): boolean {
    return this.#keptBytes < KEPT_BYTES_MAX;
  }

  /** Whether the game's next flush would tell it anything about its reliable sends. */
  get hasOpenSends(): boolean {
    return this.#keptBytes > 0 || this.#doubt !== undefined;
  }

  send(frame: Uint8Array): void {
    if (this.#uncovered.length === 0) this.#uncoveredSinceMs = this.#clock.ownMs;
    if (this.#sender.isOnline) this.#wentOutMs ??= this.#clock.sharedMs;
    this.#uncovered.push(frame);
    this.#uncoveredBytes += frame.length;
    this.#keptBytes += cost([frame]);
    this.#sender.write(frame);
    if (this.#uncoveredBytes >= FLUSH_AFTER_BYTES && this.#sender.isOnline) this.flush();
  }

  /** For mail that has been answered. Sent again, it could reach a second login of the name. */
  forget(frame: Uint8Array): void {
    for (const frames of [this.#uncovered, ...this.#flushes.map((flush) => flush.frames)]) {
      const index = frames.indexOf(frame);
      if (index >= 0) this.#keptBytes -= cost(frames.splice(index, 1));
    }
  }

  flushForGame(settled: Settled): void {
    if (this.#sender.isOnline) this.#flush(true, settled);
    else this.#unsent.push(settled);
  }

  flush(settled?: Settled): void {
    this.#flush(false, settled);
  }

  #flush(isTheGames: boolean, settled: Settled | undefined): void {
    const frames = this.#uncovered.splice(0);
    const flush: Flush = { frames, wentOutMs: this.#wentOutMs, isTheGames, settled };
    this.#wentOutMs = undefined;
    this.#uncoveredBytes = 0;
    this.#flushes.push(flush);
    this.#beforeFlush();
    this.#requests.ask(
      (request) => ({ type: "Flush", request }),
      (answer) => {
        flush.answer = { error: answer.type === "Failed" ? answer.error : undefined };
        this.#takeAnswers();
      },
    );
  }

  /** In the order of asking, so that an earlier failure is not missed. */
  #takeAnswers(): void {
    for (let flush = this.#flushes[0]; flush?.answer; flush = this.#flushes[0]) {
      this.#flushes.shift();
      this.#keptBytes -= cost(flush.frames);
      const error = flush.answer.error ?? (flush.isTheGames ? this.#doubt : undefined);
      this.#doubt = flush.isTheGames ? undefined : (this.#doubt ?? error);
      flush.settled?.(error);
    }
  }

  turn(): void {
    const isDue = this.#clock.ownMs - this.#uncoveredSinceMs >= FLUSH_AFTER_MS;
    if (this.#uncovered.length > 0 && isDue && this.#sender.isOnline) this.flush();
  }

  /** Fails the flushes that the old home has not answered. Their frames stay kept. */
  onHomeLost(): void {
    const lost = this.#flushes.splice(0);
    this.#uncovered = [...lost.flatMap(({ frames }) => frames), ...this.#uncovered];
    this.#wentOutMs = lost.find(({ frames }) => frames.length > 0)?.wentOutMs ?? this.#wentOutMs;
    const error = new VastError(
      "unconfirmed",
      "the matcher was lost before it confirmed the flush",
    );
    for (const { settled, answer, isTheGames } of lost) {
      if (!isTheGames) this.#doubt ??= answer?.error;
      settled?.(error);
    }
  }

  /** Why the kept sends must not go out again, if that could deliver them twice. */
  staleness(sharedMs: number): VastError | undefined {
    if (sharedMs - (this.#wentOutMs ?? sharedMs) <= REPEAT_AGE_MAX_MS) return undefined;
    const away = `the client was away for over ${REPEAT_AGE_MAX_MS / 1000} s with unconfirmed sends`;
    return new VastError("unconfirmed", `${away}, which may be lost; connect again`);
  }

  restore(settled: Settled): void {
    if (this.#uncovered.length > 0) this.#wentOutMs ??= this.#clock.sharedMs;
    for (const frame of this.#uncovered) this.#sender.write(frame);
    this.flush(settled);
    for (const waiting of this.#unsent.splice(0)) this.flushForGame(waiting);
  }

  end(error: VastError): void {
    const open = [...this.#flushes.splice(0).map(({ settled }) => settled), ...this.#unsent];
    for (const settled of open) settled?.(error);
    this.#unsent = [];
    this.#uncovered = [];
    this.#keptBytes = 0;
  }
}
