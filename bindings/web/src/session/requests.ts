// Requests that wait for the matcher's answer.

import { VastError } from "../error.js";
import type { Incoming } from "../wire/frames.js";
import type { Of, Up } from "../wire/messages.js";
import type { Sender } from "./sender.js";

const OPEN_MAX = 65_536;

export type Answer = Of<Incoming, "Done" | "Failed" | "Deed">;

export class Requests {
  readonly #sender: Sender;
  readonly #open = new Map<number, (answer: Answer) => void>();
  #count = 0;

  constructor(sender: Sender) {
    this.#sender = sender;
  }

  /** Throws if the game should not be allowed another. */
  checkRoom(): void {
    if (this.#open.size < OPEN_MAX) return;
    throw new VastError("full", `${OPEN_MAX} requests are unanswered; await some of them`);
  }

  ask(make: (request: number) => Up, onAnswer: (answer: Answer) => void): void {
    this.#open.set(++this.#count, onAnswer);
    this.#sender.send(make(this.#count));
  }

  onAnswer(answer: Answer): void {
    const onAnswer = this.#open.get(answer.request);
    this.#open.delete(answer.request);
    onAnswer?.(answer);
  }

  /** For a resume or the end, at which each asker settles its own. */
  clear(): void {
    this.#open.clear();
  }
}
