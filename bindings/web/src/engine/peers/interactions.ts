// Asking an object's manager, and being asked.

import { VastError } from "../../error.js";
import { Received } from "../../received.js";
import type { Of, Outcome, PeerMessage } from "../../wire/messages.js";
import type { Events, Peer } from "../inbox/events.js";
import { Recent } from "../recent.js";
import type { Owned } from "../sending/owned.js";
import type { Unicast } from "./unicast.js";

const CLIENTS_ASKED_MAX = 8;
const TRANSFERS_REMEMBERED = 65_536;
const WAITING_MAX = 1024;
const WAITING_BYTES_MAX = 8 << 20;

type Ask = Of<PeerMessage, "Ask">;

export function failureOf(outcome: Outcome, from: string, object: string): VastError {
  if (outcome.type === "Refused") return new VastError("refused", outcome.reason);
  if (outcome.type === "Unknown") return new VastError("other", `${from} gave an unknown answer`);
  return new VastError("notFound", `${from} does not manage ${object}`);
}

export class Interactions {
  readonly #unicast: Unicast;
  readonly #owned: Owned;
  readonly #events: Events;
  /** Who got each object that this client gave away. */
  readonly #givenTo = new Recent<string>(TRANSFERS_REMEMBERED);
  /** Interactions that wait for a handover of their object to end. */
  #waiting: { peer: Peer; ask: Ask }[] = [];

  constructor(unicast: Unicast, owned: Owned, events: Events) {
    this.#unicast = unicast;
    this.#owned = owned;
    this.#events = events;
  }

  ask(
    to: string,
    question: Omit<Ask, "type" | "id">,
    settled: (result: Received | VastError) => void,
    count = 1,
  ): void {
    const make = (id: number): Ask => ({ type: "Ask", id, ...question });
    this.#unicast.call(to, make, (outcome) => {
      if (outcome instanceof VastError) settled(outcome);
      else if (outcome.type === "Done") settled(new Received(outcome.payload));
      else if (
        outcome.type === "Moved" &&
        count < CLIENTS_ASKED_MAX &&
        !outcome.manager.includes("/")
      )
        this.ask(outcome.manager, question, settled, count + 1);
      else settled(failureOf(outcome, to, question.object));
    });
  }

  onAsk(peer: Peer, ask: Ask): void {
    const { from } = peer;
    const managed = this.#owned.byName.get(ask.object);
    if (!managed) {
      const manager = this.#givenTo.get(ask.object);
      this.#unicast.answer(
        from,
        ask.id,
        manager ? { type: "Moved", manager } : { type: "NotFound" },
      );
    } else if (managed.stage === "live") {
      this.#events.push("interaction", { ...peer, ask, managed });
    } else if (this.#hasRoomToWait()) {
      this.#waiting.push({ peer, ask });
    } else {
      this.#unicast.answer(from, ask.id, {
        type: "Refused",
        reason: "the object is changing hands",
      });
    }
  }

  #hasRoomToWait(): boolean {
    const bytes = this.#waiting.reduce((sum, { ask }) => sum + ask.payload.length, 0);
    return this.#waiting.length < WAITING_MAX && bytes < WAITING_BYTES_MAX;
  }

  /** Notes that no handover of the object is under way. Pass `manager` if it was given away. */
  onSettled(name: string, manager?: string): void {
    if (manager === undefined) this.#givenTo.delete(name);
    else this.#givenTo.set(name, manager);
    this.answerWaiting(name);
  }

  answerWaiting(name: string): void {
    const due = this.#waiting.filter(({ ask }) => ask.object === name);
    this.#waiting = this.#waiting.filter(({ ask }) => ask.object !== name);
    for (const { peer, ask } of due) this.onAsk(peer, ask);
  }
}
