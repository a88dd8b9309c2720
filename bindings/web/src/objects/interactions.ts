// Asking an object's manager, and being asked.

import { checkPayload, type Payload } from "../checks.js";
import { VastError } from "../error.js";
import { type Interaction, Received } from "../events.js";
import type { Inbox } from "../session/inbox.js";
import type { Post } from "../session/post.js";
import { Recent } from "../session/recent.js";
import type { PeerMessage, Of, Outcome } from "../wire/messages.js";
import type { ManagedObject } from "./managed.js";
import type { Holding, Owned } from "./owned.js";

const CLIENTS_ASKED_MAX = 8;
const GIFTS_REMEMBERED = 65_536;
const WAITING_MAX = 1024;
const WAITING_BYTES_MAX = 8 << 20;
const REASON_LENGTH_MAX = 1024;

type Ask = Of<PeerMessage, "Ask">;

export interface Surroundings {
  readonly post: Post;
  readonly owned: Owned;
  readonly inbox: Inbox;
  faceOf(holding: Holding): ManagedObject;
  payloadBytesMax(): number;
}

export function failureOf(outcome: Outcome, from: string, object: string): VastError {
  if (outcome.type === "Refused") return new VastError("refused", outcome.reason);
  if (outcome.type === "Unknown") return new VastError("other", `${from} gave an unknown answer`);
  return new VastError("notFound", `${from} does not manage ${object}`);
}

export class Interactions {
  readonly #around: Surroundings;
  /** Who got each object that this client gave away. */
  readonly #gifts = new Recent<string>(GIFTS_REMEMBERED);
  /** About objects that are changing hands. */
  #waiting: { from: string; ask: Ask }[] = [];

  constructor(around: Surroundings) {
    this.#around = around;
  }

  ask(
    to: string,
    question: Omit<Ask, "type" | "id">,
    settled: (result: Received | VastError) => void,
    count = 1,
  ): void {
    const make = (id: number): Ask => ({ type: "Ask", id, ...question });
    this.#around.post.ask(to, make, (outcome) => {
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

  onAsk(from: string, ask: Ask): void {
    const { post, owned, inbox } = this.#around;
    const holding = owned.byName.get(ask.object);
    if (!holding) {
      const manager = this.#gifts.get(ask.object);
      post.answer(from, ask.id, manager ? { type: "Moved", manager } : { type: "NotFound" });
    } else if (holding.stage === "live") {
      const interaction = this.#interaction(from, ask, holding);
      inbox.tell("interaction", interaction, () => interaction.refuse("it takes no interactions"));
    } else if (this.#hasRoomToWait()) {
      this.#waiting.push({ from, ask });
    } else {
      post.answer(from, ask.id, { type: "Refused", reason: "the object is changing hands" });
    }
  }

  #hasRoomToWait(): boolean {
    const bytes = this.#waiting.reduce((sum, { ask }) => sum + ask.payload.length, 0);
    return this.#waiting.length < WAITING_MAX && bytes < WAITING_BYTES_MAX;
  }

  #interaction(from: string, { id, command, payload }: Ask, holding: Holding): Interaction {
    const around = this.#around;
    let isAnswered = false;
    const answer = (outcome: Outcome): void => {
      if (!isAnswered) around.post.answer(from, id, outcome);
      isAnswered = true;
    };
    return Object.assign(new Received(payload), {
      from,
      command,
      object: around.faceOf(holding),
      reply(reply: Payload = "") {
        answer({ type: "Done", payload: checkPayload(reply, around.payloadBytesMax()) });
      },
      refuse(reason: string) {
        answer({ type: "Refused", reason: reason.slice(0, REASON_LENGTH_MAX) });
      },
    });
  }

  /** The object has stopped changing hands. `manager` has it, if this client gave it away. */
  onSettled(name: string, manager?: string): void {
    if (manager === undefined) this.#gifts.delete(name);
    else this.#gifts.set(name, manager);
    this.answerWaiting(name);
  }

  answerWaiting(name: string): void {
    const due = this.#waiting.filter(({ ask }) => ask.object === name);
    this.#waiting = this.#waiting.filter(({ ask }) => ask.object !== name);
    for (const { from, ask } of due) this.onAsk(from, ask);
  }
}
