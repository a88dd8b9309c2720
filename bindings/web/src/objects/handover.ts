// Giving an object to another client, and adopting one.

import { VastError } from "../error.js";
import type { Confirmations, Settled } from "../session/confirmations.js";
import type { Requests } from "../session/requests.js";
import { encode } from "../wire/codec.js";
import {
  type Down,
  type PeerMessage,
  letter,
  type Of,
  type Welcome,
  type WireObject,
} from "../wire/messages.js";
import { failureOf, type Interactions, type Surroundings } from "./interactions.js";
import { GameObject } from "./object.js";
import { type Holding, newestWithin } from "./owned.js";

/** How much longer than a payload a letter may be. */
const LETTER_SLACK_BYTES = 260 << 10;
/** Past any version that a receiver can have written before the giver takes the object back. */
const VERSION_LEAP = 2 ** 24;
/** No object counts this far by itself, and one that starts here stays a safe integer. */
const COUNT_MAX = 2 ** 52;

/** Whether to accept an object that another client gives. */
export type Adopt = boolean | ((object: GameObject, from: string) => boolean);

export interface HandoverSurroundings extends Surroundings {
  readonly requests: Requests;
  readonly confirmations: Confirmations;
  readonly interactions: Interactions;
  name(): string;
  limits(): Welcome["limits"];
  adopt(): Adopt;
}

export class Handovers {
  readonly #around: HandoverSurroundings;
  /** Gifts that wait for their deeds, each with what abandons it. */
  readonly #asking = new Map<Holding, (error: VastError) => void>();

  constructor(around: HandoverSurroundings) {
    this.#around = around;
  }

  give(holding: Holding, to: string, settled: Settled): void {
    const { owned, requests, interactions } = this.#around;
    const { handle, object } = holding;
    const abandon = (error: VastError): void => {
      this.#asking.delete(holding);
      if (holding.stage === "giving") holding.stage = "live";
      interactions.onSettled(object.name);
      settled(error);
    };
    const seals = new Map<number, Uint8Array>();
    const transfer = (manager: string, step: number): void => {
      requests.ask(
        (request) => ({ type: "Transfer", request, handle, to: manager, term: object.term + step }),
        (answer) => {
          if (this.#asking.get(holding) !== abandon) return;
          if (answer.type === "Failed") abandon(answer.error);
          if (answer.type === "TransferToken") seals.set(step, answer.token.mac);
          const [theirs, ours] = [seals.get(1), seals.get(2)];
          if (theirs && ours) this.#offer(holding, to, { theirs, ours }, settled);
        },
      );
    };
    holding.stage = "giving";
    this.#asking.set(holding, abandon);
    owned.repeat(holding);
    transfer(to, 1);
    transfer(this.#around.name(), 2);
  }

  #offer(
    holding: Holding,
    to: string,
    seals: { theirs: Uint8Array; ours: Uint8Array },
    settled: Settled,
  ): void {
    const { post, owned, interactions } = this.#around;
    const { name, birth, term, version } = holding.object;
    const offered = { ...holding.object, manager: to, term: term + 1, version: version + 1 };
    this.#asking.delete(holding);
    holding.stage = "offered";
    const make = (id: number): PeerMessage => this.#fitted(id, offered, seals.theirs);
    post.ask(to, make, (outcome) => {
      if (!(outcome instanceof VastError) && outcome.type === "Done") {
        owned.drop(holding, new VastError("notFound", `${name} was given to ${to}`), "Release");
        interactions.onSettled(name, to);
        settled(undefined);
        return;
      }
      const error = outcome instanceof VastError ? outcome : failureOf(outcome, to, name);
      if (holding.stage === "offered") {
        const leapt = version + VERSION_LEAP;
        holding.object = { ...holding.object, term: term + 2, version: leapt, stateVersion: leapt };
        holding.mac = seals.ours;
        holding.stage = "live";
        owned.createAnew(holding);
      }
      if (error.kind === "timedOut") {
        post.mail(to, { type: "Revoke", object: name, birth, term: offered.term });
      }
      interactions.onSettled(name);
      settled(error);
    });
  }

  /** An offer with as many of the newest events as a letter can carry. */
  #fitted(id: number, object: WireObject, mac: Uint8Array): PeerMessage {
    const offer = (events: readonly Uint8Array[]): PeerMessage => {
      return { type: "Offer", id, object: { ...object, ring: { ...object.ring, events } }, mac };
    };
    const { events } = object.ring;
    const room = this.#around.payloadBytesMax() + LETTER_SLACK_BYTES;
    // Each event's length takes at most five bytes, and so does their count.
    const fixedBytes = encode(letter, offer([])).length + 5 * (events.length + 1);
    return offer(newestWithin(events, room - fixedBytes, 0));
  }

  onOffer(from: string, { id, object, mac }: Of<PeerMessage, "Offer">): void {
    const { post, owned, inbox, confirmations, interactions } = this.#around;
    const refuse = (reason: string): void => post.answer(from, id, { type: "Refused", reason });
    const me = this.#around.name();
    const isSpent = Math.max(object.version, object.ring.next) > COUNT_MAX;
    if (object.manager !== me || object.term === 0 || isSpent || owned.byName.has(object.name)) {
      refuse(`${me} cannot take ${object.name}`);
      return;
    }
    if (!this.#wants(object, from)) {
      refuse(`${me} does not adopt ${object.name}`);
      return;
    }
    if (!owned.hasRoomForGift(object, this.#around.limits())) {
      refuse(`${me} adopts only up to half of its limits objects_max and object_bytes_max`);
      return;
    }
    const holding = owned.add(object, { mac, giver: from });
    confirmations.flush((failure) => {
      const error = holding.cause ?? failure;
      if (error) {
        if (holding.stage !== "gone") owned.drop(holding, error, "Release");
        refuse(error.message);
        interactions.answerWaiting(object.name);
      } else {
        holding.stage = "live";
        post.answer(from, id, { type: "Done", payload: new Uint8Array() });
        inbox.tell("adopted", { object: this.#around.faceOf(holding), from });
        interactions.onSettled(object.name);
      }
    });
  }

  #wants(object: WireObject, from: string): boolean {
    const adopt = this.#around.adopt();
    try {
      return typeof adopt === "boolean" ? adopt : adopt(new GameObject(object, 0), from);
    } catch (error) {
      reportError(error);
      return false;
    }
  }

  onRevoke(from: string, { object, birth, term }: Of<PeerMessage, "Revoke">): void {
    const holding = this.#around.owned.byName.get(object);
    if (holding?.giver !== from || holding.object.birth !== birth) return;
    if (holding.object.term !== term) return;
    this.#lose(holding, new VastError("replaced", `${from} has taken ${object} back`), "Release");
  }

  onRevoked({ handle, error }: Of<Down, "Revoked">): void {
    const holding = this.#around.owned.byHandle.get(handle);
    if (holding && holding.stage !== "offered") this.#lose(holding, error);
  }

  #lose(holding: Holding, error: VastError, last?: "Release"): void {
    const { owned, inbox } = this.#around;
    const isKnownToGame = holding.stage !== "adopting";
    owned.drop(holding, error, last);
    this.#asking.get(holding)?.(error);
    if (isKnownToGame) inbox.tell("revoked", { object: this.#around.faceOf(holding), error });
  }

  /** The deeds that were asked for will not come. */
  abandon(error: VastError): void {
    for (const abandon of [...this.#asking.values()]) abandon(error);
  }
}
