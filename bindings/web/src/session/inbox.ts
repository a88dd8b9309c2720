// What the game is told, in one order: events, and the ends of its promises.

import type { ClientEvents } from "../events.js";

/** Held events past which a resume tells of its gap early. */
const HELD_MAX = 65_536;

type Handler<K extends keyof ClientEvents> = (event: ClientEvents[K]) => void;

/** The game's code runs only in `deliver`, when the session's state is whole. */
export class Inbox {
  readonly #handlers = new Map<keyof ClientEvents, readonly Handler<never>[]>();
  #ready: (() => void)[] = [];
  #held: (() => void)[] | undefined;
  /** Until the game has had its chance to add handlers. */
  isPaused = true;

  on<K extends keyof ClientEvents>(type: K, handler: Handler<K>): () => void {
    let isActive = true;
    const guarded: Handler<K> = (event) => {
      if (isActive) handler(event);
    };
    this.#handlers.set(type, [...this.#handlersOf(type), guarded]);
    return () => {
      isActive = false;
      const others = this.#handlersOf(type).filter((each) => each !== guarded);
      this.#handlers.set(type, others);
    };
  }

  #handlersOf<K extends keyof ClientEvents>(type: K): readonly Handler<K>[] {
    return (this.#handlers.get(type) ?? []) as readonly Handler<K>[];
  }

  /** `unheard` runs if the game has no handler for it. */
  tell<K extends keyof ClientEvents>(type: K, event: ClientEvents[K], unheard?: () => void): void {
    this.later(() => {
      const handlers = this.#handlersOf(type);
      if (handlers.length === 0) unheard?.();
      for (const handler of handlers) {
        try {
          handler(event);
        } catch (error) {
          reportError(error);
        }
      }
    });
  }

  /** Runs `action` after the events so far. */
  later(action: () => void): void {
    (this.#held ?? this.#ready).push(action);
    if (this.#held && this.#held.length > HELD_MAX) this.release();
  }

  gap(): void {
    if (!this.#held) this.tell("gap", undefined);
  }

  /** Holds what follows until `release`, which puts one gap before it. */
  hold(): void {
    this.release();
    this.#held = [];
  }

  release(): void {
    const held = this.#held;
    if (!held) return;
    this.#held = undefined;
    this.gap();
    this.#ready = this.#ready.concat(held);
  }

  deliver(): void {
    while (!this.isPaused && this.#ready.length > 0) {
      for (const action of this.#ready.splice(0)) action();
    }
  }
}
