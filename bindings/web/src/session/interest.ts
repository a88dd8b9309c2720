// Subscriptions, watches and the budget: what a new home must be told again.

import type { VastError } from "../error.js";
import type { Of, Up } from "../wire/messages.js";
import type { Settled } from "./confirmations.js";
import type { Inbox } from "./inbox.js";
import type { Requests } from "./requests.js";
import type { Sender } from "./sender.js";

type Make = (request: number) => Up;

/** One subscription or watch. */
export interface Slot {
  readonly id: number;
  /** The serial of the last change that the matcher accepted. Answers come in any order. */
  serial: number;
}

interface Change {
  readonly slot: Slot;
  readonly serial: number;
  readonly make: Make;
  readonly isRemoval: boolean;
  readonly settled: Settled;
}

export class Interest {
  readonly #sender: Sender;
  readonly #requests: Requests;
  readonly #inbox: Inbox;
  readonly #accepted = new Map<Slot, Make>();
  readonly #open = new Set<Change>();
  #budget: Up | undefined;
  #serial = 0;

  constructor(sender: Sender, requests: Requests, inbox: Inbox) {
    this.#sender = sender;
    this.#requests = requests;
    this.#inbox = inbox;
  }

  newSlot(): Slot {
    return { id: ++this.#serial, serial: 0 };
  }

  change(slot: Slot, make: Make, isRemoval: boolean, settled: Settled): void {
    const change = { slot, serial: ++this.#serial, make, isRemoval, settled };
    this.#open.add(change);
    this.#ask(change);
  }

  #ask(change: Change, answered?: () => void): void {
    this.#requests.ask(change.make, (answer) => {
      const { slot, serial } = change;
      const error = answer.type === "Failed" ? answer.error : undefined;
      this.#open.delete(change);
      if (!error && serial > slot.serial) {
        slot.serial = serial;
        if (change.isRemoval) this.#accepted.delete(slot);
        else this.#accepted.set(slot, change.make);
      }
      change.settled(error);
      answered?.();
    });
  }

  setBudget(budget: Of<Up, "Budget">): void {
    this.#budget = budget;
    this.#sender.send(budget);
  }

  /** `expect` is called for each request, and what it returns when that has been answered. */
  restore(expect: () => () => void): void {
    if (this.#budget) this.#sender.send(this.#budget);
    // A new matcher has nothing to remove.
    for (const { slot, serial, isRemoval } of this.#open) {
      if (!isRemoval) continue;
      slot.serial = serial;
      this.#accepted.delete(slot);
    }
    for (const [slot, make] of this.#accepted) {
      const answered = expect();
      this.#requests.ask(make, (answer) => {
        if (answer.type === "Failed") {
          if (this.#accepted.get(slot) === make) this.#accepted.delete(slot);
          this.#inbox.tell("rejected", { number: undefined, error: answer.error });
        }
        answered();
      });
    }
    for (const change of this.#open) {
      if (change.serial > change.slot.serial) {
        this.#ask(change, expect());
      } else {
        this.#open.delete(change);
        change.settled(undefined);
      }
    }
  }

  end(error: VastError): void {
    for (const { settled } of this.#open) settled(error);
    this.#open.clear();
  }
}
