// Requests that wait for the matcher's answer.

import type { VastError } from "../../error.js";
import type { Incoming } from "../../wire/frames.js";
import type { Of, Up } from "../../wire/messages.js";
import type { Sender } from "./sender.js";

export type Answer = Of<Incoming, "Done" | "Failed" | "TransferToken">;

/** Called once, when an operation has succeeded or failed. */
export type Settled = (error: VastError | undefined) => void;

export class Requests {
  readonly #sender: Sender;
  readonly #open = new Map<number, (answer: Answer) => void>();
  #count = 0;

  constructor(sender: Sender) {
    this.#sender = sender;
  }

  ask(make: (request: number) => Up, onAnswer?: (answer: Answer) => void): void {
    this.#sender.send(make(onAnswer ? this.open(onAnswer) : ++this.#count));
  }

  /** Returns the number of a request that the caller sends. */
  open(onAnswer: (answer: Answer) => void): number {
    this.#open.set(++this.#count, onAnswer);
    return this.#count;
  }

  onAnswer(answer: Answer): void {
    const onAnswer = this.#open.get(answer.request);
    this.#open.delete(answer.request);
    onAnswer?.(answer);
  }

  /** Forgets all requests. At a resume or the end, each part fails or repeats those that it made. */
  clear(): void {
    this.#open.clear();
  }
}
