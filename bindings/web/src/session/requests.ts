// Requests that wait for the matcher's answer.

import type { Incoming } from "../wire/frames.js";
import type { Of, Up } from "../wire/messages.js";
import type { Sender } from "./sender.js";

export type Answer = Of<Incoming, "Done" | "Failed" | "TransferToken">;

export class Requests {
  readonly #sender: Sender;
  readonly #open = new Map<number, (answer: Answer) => void>();
  #count = 0;

  constructor(sender: Sender) {
    this.#sender = sender;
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
