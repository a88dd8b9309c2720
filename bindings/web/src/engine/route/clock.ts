/** A longer pause between two readings of the clock means that the page was not running. */
const STEP_MAX_MS = 250;
const SAMPLES_MAX = 16;

/** The client's own time, the cluster's, and the time for which the page has been running. */
export class Clock {
  readonly #read: () => number;
  #lastReadMs: number;
  #awakeMs = 0;
  #offsetMs = 0;
  #samples: { rttMs: number; offsetMs: number }[] = [];
  /** Smoothed. Unknown until the first `Pong`. */
  rttMs: number | undefined;

  constructor(read: () => number) {
    this.#read = read;
    this.#lastReadMs = read();
  }

  get ownMs(): number {
    return this.#read();
  }

  /** Stands still while the page is suspended. Time-outs use it, so a sleep is not a silent server. */
  get awakeMs(): number {
    const now = this.#read();
    this.#awakeMs += Math.min(now - this.#lastReadMs, STEP_MAX_MS);
    this.#lastReadMs = now;
    return this.#awakeMs;
  }

  /** The cluster's time, since the Unix epoch. */
  get sharedMs(): number {
    return this.#read() + this.#offsetMs;
  }

  /** Forgets the samples, since the local clock may have stood still while the machine slept. */
  onWelcome(nowMicros: number): void {
    this.#samples = [];
    this.#offsetMs = nowMicros / 1000 - this.#read();
  }

  onPong(sentMicros: number, nowMicros: number): void {
    const sentMs = sentMicros / 1000;
    const rttMs = this.#read() - sentMs;
    if (rttMs < 0) return;
    this.rttMs = this.rttMs === undefined ? rttMs : this.rttMs + (rttMs - this.rttMs) / 8;
    this.#samples.push({ rttMs, offsetMs: nowMicros / 1000 - (sentMs + rttMs / 2) });
    if (this.#samples.length > SAMPLES_MAX) this.#samples.shift();
    this.#offsetMs = this.#samples.reduce((a, b) => (b.rttMs < a.rttMs ? b : a)).offsetMs;
  }
}
