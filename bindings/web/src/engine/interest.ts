// The subscriptions, watches and budget that the game wants, kept for a resume.

import type { VastError } from "../error.js";
import type { Standing } from "../options.js";
import { FIRST_REVISION, type Of, type Up } from "../wire/messages.js";
import type { Events } from "./inbox/events.js";
import type { Route } from "./route/route.js";
import type { Requests, Settled } from "./sending/requests.js";
import type { Sender } from "./sending/sender.js";

type Make = (request: number) => Up;

/** One subscription or watch. */
export interface Entry {
  readonly id: number;
  /** The serial of the last change that the matcher accepted. Answers come in any order. */
  serial: number;
  /** The game's handle, if it is a watch and has not been cancelled. */
  watch?: Standing | undefined;
}

interface Change {
  readonly entry: Entry;
  readonly serial: number;
  readonly make: Make;
  readonly isRemoval: boolean;
  readonly settled: Settled;
}

export class Interest {
  readonly #route: Route;
  readonly #sender: Sender;
  readonly #requests: Requests;
  readonly #events: Events;
  readonly #accepted = new Map<Entry, Make>();
  readonly #open = new Set<Change>();
  /** By id, the watches that are in effect and whose `watched` the game has yet to get. */
  readonly #filling = new Map<number, Standing>();
  #budget: Up | undefined;
  #serial = 0;

  constructor(route: Route, sender: Sender, requests: Requests, events: Events) {
    this.#route = route;
    this.#sender = sender;
    this.#requests = requests;
    this.#events = events;
  }

  newEntry(): Entry {
    return { id: ++this.#serial, serial: 0 };
  }

  change(entry: Entry, make: Make, isRemoval: boolean, settled: Settled): void {
    const change = { entry, serial: ++this.#serial, make, isRemoval, settled };
    if (isRemoval) {
      entry.watch = undefined;
      this.#filling.delete(entry.id);
    }
    this.#open.add(change);
    this.#ask(change);
  }

  #ask(change: Change, answered?: () => void): void {
    this.#requests.ask(change.make, (answer) => {
      const { entry, serial } = change;
      const error = answer.type === "Failed" ? answer.error : undefined;
      this.#open.delete(change);
      if (!error && serial > entry.serial) {
        entry.serial = serial;
        if (change.isRemoval) this.#accepted.delete(entry);
        else this.#accepted.set(entry, change.make);
      }
      change.settled(error);
      if (!error && entry.watch) this.#filling.set(entry.id, entry.watch);
      if (!error) this.endFillingIfUntold();
      answered?.();
    });
  }

  onWatched(id: number): void {
    const watch = this.#filling.get(id);
    this.#filling.delete(id);
    if (watch) this.#events.push("watched", { watch });
  }

  /** The first revision has no `Watched`. There all but a wide view enters before the answer. */
  endFillingIfUntold(): void {
    if (this.#route.inputRevision !== FIRST_REVISION) return;
    for (const id of [...this.#filling.keys()].sort((a, b) => a - b)) this.onWatched(id);
  }

  setBudget(budget: Of<Up, "Budget">): void {
    this.#budget = budget;
    this.#sender.send(budget);
  }

  /** Tells a new matcher everything. Each request calls `expect`, and its answer calls the result. */
  restore(expect: () => () => void): void {
    if (this.#budget) this.#sender.send(this.#budget);
    // A new matcher has nothing to remove.
    for (const { entry, serial, isRemoval } of this.#open) {
      if (!isRemoval) continue;
      entry.serial = serial;
      this.#accepted.delete(entry);
    }
    for (const [entry, make] of this.#accepted) {
      const answered = expect();
      this.#requests.ask(make, (answer) => {
        if (answer.type === "Failed") {
          if (this.#accepted.get(entry) === make) this.#accepted.delete(entry);
          this.#events.push("rejected", { number: undefined, error: answer.error });
        }
        answered();
      });
    }
    for (const change of this.#open) {
      if (change.serial > change.entry.serial) {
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
