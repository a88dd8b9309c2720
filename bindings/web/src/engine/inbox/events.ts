// The queue of what the game is told. Events and the results of promises share one order.

import type { Role } from "../../access.js";
import type { VastError } from "../../error.js";
import type { ClientEvents } from "../../events.js";
import type { FullObject, InputMark, Of, PeerMessage } from "../../wire/messages.js";
import type { Managed } from "../sending/owned.js";

/** A resume that holds more events than this releases them early, with its gap. */
const HELD_MAX = 65_536;

/** The sender of a peer message. */
export interface Peer {
  readonly from: string;
  readonly role: Role;
}

export interface IncomingOffer extends Peer {
  readonly id: number;
  readonly object: FullObject;
  readonly mac: Uint8Array;
  readonly lastInput: InputMark;
}

/** An interaction with an object that this client manages. */
export interface IncomingAsk extends Peer {
  readonly ask: Of<PeerMessage, "Ask">;
  readonly managed: Managed;
}

/** The game's events, but with the session's record of a managed object in place of its handle. */
interface Values extends Omit<
  ClientEvents,
  "interaction" | "input" | "offer" | "adopted" | "revoked"
> {
  interaction: IncomingAsk;
  input: {
    readonly managed: Managed;
    readonly from: string;
    readonly number: number;
    readonly payload: Uint8Array;
  };
  offer: IncomingOffer;
  adopted: Peer & { readonly managed: Managed };
  revoked: { readonly managed: Managed; readonly error: VastError };
}

export type SessionEvent<K extends keyof Values = keyof Values> = {
  [T in K]: { readonly type: T; readonly value: Values[T] };
}[K];

type Entry = SessionEvent | (() => void);

/** Handlers run only in `deliver`, so the game never finds the session halfway through a change. */
export class Events {
  listener: ((event: SessionEvent) => void) | undefined;
  /** True until the game has had its chance to add handlers. */
  isPaused = true;
  #ready: Entry[] = [];
  #held: Entry[] | undefined;

  push<K extends keyof Values>(type: K, value: Values[K]): void {
    this.#add({ type, value } as SessionEvent);
  }

  /** Runs `action` once the events so far have been delivered. */
  later(action: () => void): void {
    this.#add(action);
  }

  #add(entry: Entry): void {
    (this.#held ?? this.#ready).push(entry);
    if (this.#held && this.#held.length > HELD_MAX) this.release();
  }

  /** Adds a gap, unless events are held: `release` puts one before those. */
  pushGap(): void {
    if (!this.#held) this.push("gap", undefined);
  }

  /** Keeps what follows from the game until `release`, which puts one gap before it. */
  hold(): void {
    this.#held ??= [];
  }

  release(): void {
    const held = this.#held;
    if (!held) return;
    this.#held = undefined;
    this.pushGap();
    this.#ready = this.#ready.concat(held);
  }

  deliver(): void {
    while (!this.isPaused && this.#ready.length > 0) {
      for (const entry of this.#ready.splice(0)) {
        if (typeof entry === "function") entry();
        else this.listener?.(entry);
      }
    }
  }
}
