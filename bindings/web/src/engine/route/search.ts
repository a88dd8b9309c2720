// Finding a matcher: ask the entry servers, then join the one that they name.

import { VastError } from "../../error.js";
import type { Incoming } from "../../wire/frames.js";
import {
  type JoinOptions,
  type Login,
  NEWEST_REVISION,
  type Of,
  type Rank,
  type Welcome,
} from "../../wire/messages.js";
import { Link, type LinkOwner, type Network } from "./link.js";

/** While no entry server has answered, another is asked this often. */
const STAGGER_MS = 250;
/** Browsers delay a page's handshakes after failed ones, so pauses between attempts grow. */
const PAUSE_MAX_MS = 2000;
const ANSWER_TIMEOUT_MS = 5000;

export interface SearchOwner {
  entries(): readonly string[];
  login(): Login;
  /** The rank for the next `Join`, if this is a resume. */
  nextRank(): Rank | undefined;
  joinOptions(): JoinOptions | undefined;
  /** A matcher that has just failed. */
  readonly avoid: number | undefined;
  readonly timeoutMs: number;
  /** How long the first matcher gets to answer. Each later one gets longer. */
  readonly joinTimeoutMs: number;
  /** An entry server has named a matcher, so there is no way back to the old connection. */
  onGo(): void;
  onWelcome(link: Link, welcome: Welcome): void;
  onFailed(error: VastError): void;
}

interface Attempt {
  readonly link: Link;
  readonly address: string;
  expiresMs: number;
  /** Set if this is a `Join`. */
  readonly matcher?: number;
  isQueued?: boolean;
}

export class Search implements LinkOwner {
  readonly #network: Network;
  readonly #owner: SearchOwner;
  #attempts: Attempt[] = [];
  #avoid: number | undefined;
  #nextEntry = Math.floor(Math.random() * 2 ** 16);
  #nextAskMs = 0;
  #expiresMs: number;
  #failures = 0;
  #joins = 0;
  /** The last refusal by a server. If time runs out, it explains more than the time-out does. */
  #refusal: VastError | undefined;
  #problem: string | undefined;

  constructor(network: Network, owner: SearchOwner) {
    this.#network = network;
    this.#owner = owner;
    this.#avoid = owner.avoid;
    this.#expiresMs = network.clock.awakeMs + owner.timeoutMs;
  }

  turn(): void {
    const now = this.#network.clock.awakeMs;
    if (now >= this.#expiresMs) {
      this.#fail(this.#refusal ?? this.#timedOut());
      return;
    }
    for (const attempt of this.#attempts.filter(({ expiresMs }) => now >= expiresMs)) {
      this.#drop(attempt, `${attempt.address} did not answer`);
    }
    const hasAnswer = this.#attempts.some((each) => each.isQueued ?? each.matcher !== undefined);
    if (!hasAnswer && now >= this.#nextAskMs) this.#askNext(now);
    for (const { link } of this.#attempts) link.transmit();
  }

  #timedOut(): VastError {
    const seconds = this.#owner.timeoutMs / 1000;
    const problem = this.#problem ?? `${this.#owner.entries().join(", ")} did not answer`;
    const advice =
      "Is UDP open on that port, is the ticket this cluster's, and is the clock right?";
    return new VastError("unavailable", `no session within ${seconds} s (${problem}). ${advice}`);
  }

  #askNext(now: number): void {
    const entries = this.#owner.entries();
    const address = entries[this.#nextEntry++ % entries.length];
    this.#nextAskMs = now + STAGGER_MS;
    if (address === undefined || this.#attempts.some((each) => each.address === address)) return;
    const link = new Link(this.#network, address, this);
    link.send({ type: "Locate", login: this.#owner.login(), avoid: this.#avoid });
    this.#attempts.push({ link, address, expiresMs: now + ANSWER_TIMEOUT_MS });
  }

  onFrame(link: Link, frame: Incoming): void {
    const attempt = this.#attempts.find((each) => each.link === link);
    if (!attempt) return;
    const isJoin = attempt.matcher !== undefined;
    if (frame.type === "Closed") {
      const { error } = frame;
      if (error.kind === "unavailable" || (error.kind === "full" && isJoin)) {
        this.#refusal = error;
        this.#drop(attempt, error.message);
      } else {
        this.#fail(error);
      }
    } else if (frame.type === "Welcome" && isJoin) {
      this.#attempts = [];
      this.#owner.onWelcome(link, frame);
    } else if (frame.type === "Go" && !isJoin) {
      this.#join(frame);
    } else if (frame.type === "Queued" && !isJoin) {
      attempt.isQueued = true;
      attempt.expiresMs = this.#network.clock.awakeMs + frame.wait + ANSWER_TIMEOUT_MS;
      this.#expiresMs = Math.max(this.#expiresMs, attempt.expiresMs);
    }
  }

  #join({ matcher, address }: Of<Incoming, "Go">): void {
    this.cancel();
    this.#owner.onGo();
    this.#refusal = undefined;
    const link = new Link(this.#network, address, this);
    const [login, resume] = [this.#owner.login(), this.#owner.nextRank()];
    const options = this.#owner.joinOptions();
    link.send({ type: "Join", login, resume, revision: NEWEST_REVISION, options });
    const expiresMs = this.#network.clock.awakeMs + this.#owner.joinTimeoutMs * ++this.#joins;
    this.#attempts = [{ link, address, expiresMs, matcher }];
  }

  onLost(link: Link, error: VastError): void {
    const attempt = this.#attempts.find((each) => each.link === link);
    if (error.kind === "protocol") this.#fail(error);
    else if (attempt) this.#drop(attempt, error.message);
  }

  #drop(attempt: Attempt, problem: string): void {
    attempt.link.close();
    this.#attempts = this.#attempts.filter((each) => each !== attempt);
    this.#avoid = attempt.matcher ?? this.#avoid;
    this.#problem = problem;
    const rounds = Math.floor(this.#failures++ / this.#owner.entries().length);
    const pauseMs = Math.min(STAGGER_MS * (2 ** rounds - 1), PAUSE_MAX_MS);
    this.#nextAskMs = this.#network.clock.awakeMs + pauseMs;
  }

  #fail(error: VastError): void {
    this.cancel();
    this.#owner.onFailed(error);
  }

  cancel(): void {
    for (const { link } of this.#attempts.splice(0)) link.close();
  }
}
