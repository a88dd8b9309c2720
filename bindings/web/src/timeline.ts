import { VastError } from "./error.js";

const PENDING_MAX = 65_536;

interface Entry<E> {
  readonly timeMs: number;
  readonly sender: string;
  readonly event: E;
}

/**
 * Applies timestamped events from several senders at once, and rebuilds the state when one comes
 * late. Draw from `state`, and take what cannot be undone, such as a death, from `finalState`.
 */
export class Timeline<S, E> {
  readonly #apply: (state: S, event: E) => S;
  /** For each sender, the time before which it has no more events. */
  readonly #senders = new Map<string, number>();
  /** In order of time, then of sender, so that every client gets the same result. */
  #pending: Entry<E>[] = [];
  #state: S;
  #finalState: S;
  #finalBeforeMs = -Infinity;

  /** `apply` returns the next state, and must leave the old one as it is. */
  constructor(initial: S, apply: (state: S, event: E) => S) {
    this.#state = this.#finalState = initial;
    this.#apply = apply;
  }

  /** With every event so far. */
  get state(): S {
    return this.#state;
  }

  /** With the events before `finalBeforeMs`, which no late one can change. */
  get finalState(): S {
    return this.#finalState;
  }

  get finalBeforeMs(): number {
    return this.#finalBeforeMs;
  }

  /** From now on, nothing becomes final before this sender has passed it. */
  addSender(sender: string): void {
    if (!this.#senders.has(sender)) this.#senders.set(sender, this.#finalBeforeMs);
  }

  removeSender(sender: string): void {
    this.#senders.delete(sender);
    this.#finalizePassed();
  }

  /** Each sender's times must not fall. An event before `finalBeforeMs` is left out. */
  insert(sender: string, timeMs: number, event: E): "applied" | "rolledBack" | "tooLate" {
    this.#check(sender, timeMs);
    if (timeMs < this.#finalBeforeMs) return "tooLate";
    if (this.#pending.length >= PENDING_MAX) {
      throw new VastError("full", `${PENDING_MAX} events are not final; call \`finalizeBefore\``);
    }
    const isBefore = (other: Entry<E>): boolean =>
      other.timeMs < timeMs || (other.timeMs === timeMs && other.sender <= sender);
    const index = this.#pending.findLastIndex(isBefore) + 1;
    const isLast = index === this.#pending.length;
    this.#pending.splice(index, 0, { timeMs, sender, event });
    this.#state = isLast
      ? this.#apply(this.#state, event)
      : this.#replay(this.#finalState, this.#pending);
    this.advance(sender, timeMs);
    return isLast ? "applied" : "rolledBack";
  }

  /** Notes that `sender` has nothing more to say about any time before `timeMs`. */
  advance(sender: string, timeMs: number): void {
    this.#senders.set(sender, Math.max(this.#check(sender, timeMs), timeMs));
    this.#finalizePassed();
  }

  /** Stops waiting for slow senders. */
  finalizeBefore(timeMs: number): void {
    if (!(timeMs > this.#finalBeforeMs)) return;
    const firstOpen = this.#pending.findIndex((entry) => entry.timeMs >= timeMs);
    const final = this.#pending.splice(0, firstOpen < 0 ? this.#pending.length : firstOpen);
    this.#finalState = this.#replay(this.#finalState, final);
    this.#finalBeforeMs = timeMs;
  }

  #finalizePassed(): void {
    if (this.#senders.size > 0) this.finalizeBefore(Math.min(...this.#senders.values()));
  }

  #replay(from: S, entries: readonly Entry<E>[]): S {
    return entries.reduce((state, { event }) => this.#apply(state, event), from);
  }

  /** Checks the arguments, and returns the time before which `sender` has no more events. */
  #check(sender: string, timeMs: number): number {
    const passedMs = this.#senders.get(sender);
    if (passedMs === undefined) throw new VastError("notFound", `call \`addSender\` for ${sender}`);
    if (!Number.isFinite(timeMs)) throw new VastError("invalid", `${timeMs} is not a time`);
    return passedMs;
  }
}
