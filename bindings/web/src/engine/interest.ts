// The subscriptions, watches, budget and presence that the game wants, kept for a resume.

import { unenforceable } from "../access.js";
import type { VastError } from "../error.js";
import type { Standing } from "../options.js";
import { FIRST_REVISION, type Of, type Up } from "../wire/messages.js";
import type { Events } from "./inbox/events.js";
import type { Route } from "./route/route.js";
import type { Requests, Settled } from "./sending/requests.js";
import type { Sender } from "./sending/sender.js";

type Make = (request: number) => Up;

/** One subscription or watch, or the wish for presence. */
export interface Entry {
  readonly id: number;
  /** What a refusal calls it, if a matcher of the first revision would not enforce it. */
  readonly enforced: string | undefined;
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
  #presence: Entry | undefined;
  #serial = 0;

  constructor(route: Route, sender: Sender, requests: Requests, events: Events) {
    this.#route = route;
    this.#sender = sender;
    this.#requests = requests;
    this.#events = events;
  }

  newEntry(enforced?: string): Entry {
    return { id: ++this.#serial, enforced, serial: 0 };
  }

  askForPresence(settled: Settled): void {
    this.#presence ??= this.newEntry("presence");
    this.change(this.#presence, (request) => ({ type: "Presence", request }), false, settled);
  }

  /** Ends all that a matcher of the first revision would not enforce, and tells the game. */
  endUnenforceable(): void {
    const open = [...this.#open].filter(({ isRemoval }) => !isRemoval);
    for (const entry of new Set([...this.#accepted.keys(), ...open.map(({ entry }) => entry)])) {
      if (entry.enforced === undefined) continue;
      const error = unenforceable(entry.enforced);
      if (this.#accepted.delete(entry)) this.#events.push("rejected", { number: undefined, error });
      for (const change of open.filter((each) => each.entry === entry)) {
        this.#open.delete(change);
        change.settled(error);
      }
      this.#filling.delete(entry.id);
      // A handoff may have carried the watch over, without its filter.
      if (entry.watch)
        this.#requests.ask((request) => ({ type: "Unwatch", request, id: entry.id }));
    }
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
      if (!this.#open.delete(change)) return answered?.();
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
