// The game's event handlers, and the calls to them.

import type { SessionEvent } from "./engine/inbox/events.js";
import type { Session } from "./engine/session.js";
import type { ClientEvents } from "./events.js";
import { interactionOf } from "./handles/interaction.js";
import { handleOf } from "./handles/object.js";
import { offerOf } from "./handles/offer.js";
import { Received } from "./received.js";

type Handler<K extends keyof ClientEvents> = (event: ClientEvents[K]) => void;

export class Dispatcher {
  readonly #session: Session;
  /** A list is replaced rather than changed, since a handler may add or remove handlers. */
  readonly #handlers = new Map<keyof ClientEvents, readonly Handler<never>[]>();

  constructor(session: Session) {
    this.#session = session;
  }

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

  /** Gives `event` to the game, with handles in place of the session's own records. */
  dispatch(event: SessionEvent): void {
    const session = this.#session;
    switch (event.type) {
      case "interaction": {
        const interaction = interactionOf(session, event.value);
        const isHandled = this.#handlersOf("interaction").length > 0;
        if (!isHandled) return interaction.refuse("it takes no interactions");
        return this.#call("interaction", interaction);
      }
      case "offer": {
        const offer = offerOf(session, event.value);
        const isHandled = this.#handlersOf("offer").length > 0;
        if (!isHandled) return offer.decline("it takes no offers");
        return this.#call("offer", offer);
      }
      case "input": {
        const { managed, from, number, payload } = event.value;
        const object = handleOf(session, managed);
        return this.#call("input", Object.assign(new Received(payload), { from, object, number }));
      }
      case "adopted": {
        const { managed, from, role } = event.value;
        return this.#call("adopted", { object: handleOf(session, managed), from, role });
      }
      case "revoked": {
        const { managed, error } = event.value;
        return this.#call("revoked", { object: handleOf(session, managed), error });
      }
      default:
        return this.#call(event.type, event.value);
    }
  }

  #call<K extends keyof ClientEvents>(type: K, event: ClientEvents[K]): void {
    for (const handler of this.#handlersOf(type)) {
      try {
        handler(event);
      } catch (error) {
        reportError(error);
      }
    }
  }
}
