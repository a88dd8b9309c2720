// Giving an object to another client, and adopting one.
//
// Say Ann gives Bob her ship, whose term is 0. She asks her matcher for two transfer tokens: Bob's
// for term 1, and her own for term 2. She sends Bob an offer with his. He creates the ship with it
// and answers, and she releases hers. If he refuses or stays silent, she creates the ship again
// with her own token, whose higher term wins whatever has become of Bob or of his matcher.

import { VastError } from "../../error.js";
import { GameObject } from "../../object.js";
import type { Adopt } from "../../options.js";
import { encode } from "../../wire/codec.js";
import type { Down, Of, PeerMessage, Welcome, WireObject } from "../../wire/messages.js";
import { extrasOf, objectOf, peerMessage } from "../../wire/messages.js";
import type { Events } from "../inbox/events.js";
import type { Confirmations } from "../sending/confirmations.js";
import { type Managed, newestWithin, type Owned } from "../sending/owned.js";
import type { Requests, Settled } from "../sending/requests.js";
import { failureOf, type Interactions } from "./interactions.js";
import type { Unicast } from "./unicast.js";

/** How much longer than a payload the body of a `Unicast` may be. */
const UNICAST_SLACK_BYTES = 260 << 10;
/** An object that is taken back skips any version or event number that the receiver has used. */
const LEAP = 2 ** 24;
/** An offer with a higher version or event number is refused: it could pass the safe integers. */
const COUNT_MAX = 2 ** 52;

/** The parts of a session that handovers use. */
interface Parts {
  readonly unicast: Unicast;
  readonly interactions: Interactions;
  readonly owned: Owned;
  readonly requests: Requests;
  readonly confirmations: Confirmations;
  readonly events: Events;
}

export class Handovers {
  /** The game's choice. Without one, only a `server` adopts. */
  adopts: Adopt | undefined;
  /** Offers are then refused, since an adopted object would end with the session. */
  isLeaving = false;
  readonly #parts: Parts;
  /** Transfers that wait for their tokens, each with the function that fails it. */
  readonly #awaitingTokens = new Map<Managed, (error: VastError) => void>();
  #matchersLost = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  give(managed: Managed, to: string, welcome: Welcome, settled: Settled): void {
    const { owned, requests, interactions } = this.#parts;
    const { handle, object } = managed;
    const abandon = (error: VastError): void => {
      this.#awaitingTokens.delete(managed);
      if (managed.stage === "giving") managed.stage = "live";
      interactions.onSettled(object.name);
      settled(error);
    };
    const macs = new Map<number, Uint8Array>();
    const transfer = (manager: string, step: number): void => {
      requests.ask(
        (request) => ({ type: "Transfer", request, handle, to: manager, term: object.term + step }),
        (answer) => {
          if (this.#awaitingTokens.get(managed) !== abandon) return;
          if (answer.type === "Failed") abandon(answer.error);
          if (answer.type === "TransferToken") macs.set(step, answer.token.mac);
          const [theirs, ours] = [macs.get(1), macs.get(2)];
          if (theirs && ours) this.#offer(managed, to, { theirs, ours }, welcome, settled);
        },
      );
    };
    managed.stage = "giving";
    this.#awaitingTokens.set(managed, abandon);
    owned.repeat(managed);
    transfer(to, 1);
    transfer(welcome.name, 2);
  }

  #offer(
    managed: Managed,
    to: string,
    macs: { theirs: Uint8Array; ours: Uint8Array },
    { limits }: Welcome,
    settled: Settled,
  ): void {
    const { unicast, owned, interactions } = this.#parts;
    const { name, birth, term, version } = managed.object;
    const offered = { ...managed.object, manager: to, term: term + 1, version: version + 1 };
    this.#awaitingTokens.delete(managed);
    managed.stage = "offered";
    const bytesMax = limits.payloadBytesMax + UNICAST_SLACK_BYTES;
    const make = (id: number): PeerMessage => offerWithin(bytesMax, id, offered, macs.theirs);
    const matchersLost = this.#matchersLost;
    unicast.call(to, make, (outcome) => {
      if (!(outcome instanceof VastError) && outcome.type === "Done") {
        owned.drop(managed, new VastError("notFound", `${name} was given to ${to}`), "Release");
        interactions.onSettled(name, to);
        settled(undefined);
        return;
      }
      const error = outcome instanceof VastError ? outcome : failureOf(outcome, to, name);
      if (managed.stage === "offered") {
        const leapt = version + LEAP;
        managed.object = { ...managed.object, term: term + 2, version: leapt, stateVersion: leapt };
        // After a resume, a refusal may be of the offer's repeat only.
        if (error.kind === "timedOut" || this.#matchersLost !== matchersLost) {
          // Watchers drop an event whose number they have had. The ring has no room for a jump.
          const { ring } = managed.object;
          managed.object = {
            ...managed.object,
            ring: { ...ring, next: ring.next + LEAP, events: [] },
          };
        }
        managed.mac = macs.ours;
        managed.stage = "live";
        owned.createAnew(managed);
      }
      if (error.kind === "timedOut") {
        unicast.send(to, { type: "Revoke", object: name, birth, term: offered.term });
      }
      interactions.onSettled(name);
      settled(error);
    });
  }

  onOffer(from: string, offer: Of<PeerMessage, "Offer">, welcome: Welcome): void {
    const { id, mac } = offer;
    const object = objectOf(offer);
    const { unicast, owned, events, confirmations, interactions } = this.#parts;
    const refuse = (reason: string): void => unicast.answer(from, id, { type: "Refused", reason });
    const me = welcome.name;
    const isExhausted = Math.max(object.version, object.ring.next) > COUNT_MAX;
    if (
      object.manager !== me ||
      object.term === 0 ||
      isExhausted ||
      owned.byName.has(object.name)
    ) {
      refuse(`${me} cannot take ${object.name}`);
      return;
    }
    if (!this.#wants(object, from, welcome)) {
      refuse(`${me} does not adopt ${object.name}`);
      return;
    }
    if (!owned.hasRoomToAdopt(object, welcome.limits)) {
      refuse(`${me} adopts only up to half of its limits objects_max and object_bytes_max`);
      return;
    }
    const managed = owned.add(object, { mac, giver: from });
    confirmations.flush((failure) => {
      const hasWithdrawn = this.isLeaving || this.adopts === false;
      const withdrawal = new VastError("refused", `${me} no longer adopts objects`);
      const error = managed.cause ?? failure ?? (hasWithdrawn ? withdrawal : undefined);
      if (error) {
        if (managed.stage !== "gone") owned.drop(managed, error, "Release");
        refuse(error.message);
        interactions.answerWaiting(object.name);
      } else {
        managed.stage = "live";
        unicast.answer(from, id, { type: "Done", payload: new Uint8Array() });
        events.push("adopted", { managed, from });
        interactions.onSettled(object.name);
      }
    });
  }

  #wants(object: WireObject, from: string, { grants }: Welcome): boolean {
    if (this.isLeaving) return false;
    const adopt = this.adopts ?? grants.role === "server";
    try {
      return typeof adopt === "boolean" ? adopt : adopt(new GameObject(object, 0), from);
    } catch (error) {
      reportError(error);
      return false;
    }
  }

  /** The giver has timed out and taken the object back. */
  onRevoke(from: string, { object, birth, term }: Of<PeerMessage, "Revoke">): void {
    const managed = this.#parts.owned.byName.get(object);
    if (managed?.giver !== from || managed.object.birth !== birth) return;
    if (managed.object.term !== term) return;
    this.#lose(managed, new VastError("replaced", `${from} has taken ${object} back`), "Release");
  }

  /** The matcher no longer counts this client as the manager. */
  onRevoked({ handle, error }: Of<Down, "Revoked">): void {
    const managed = this.#parts.owned.byHandle.get(handle);
    // The receiver's `Create` causes this too. Its answer, or the time-out, ends that handover.
    if (managed && managed.stage !== "offered") this.#lose(managed, error);
  }

  #lose(managed: Managed, error: VastError, last?: "Release"): void {
    const { owned, events } = this.#parts;
    const isKnownToGame = managed.stage !== "adopting";
    owned.drop(managed, error, last);
    this.#awaitingTokens.get(managed)?.(error);
    if (isKnownToGame) events.push("revoked", { managed, error });
  }

  /** Fails the transfers that wait for tokens, because the matcher that was asked is gone. */
  abandon(error: VastError): void {
    this.#matchersLost++;
    for (const abandon of [...this.#awaitingTokens.values()]) abandon(error);
  }
}

/** An offer with as many of the object's newest events as fit in `bytesMax`. */
function offerWithin(
  bytesMax: number,
  id: number,
  object: WireObject,
  mac: Uint8Array,
): PeerMessage {
  const extras = extrasOf(object.motion);
  const offer = (events: readonly Uint8Array[]): PeerMessage => {
    const ring = { ...object.ring, events };
    return { type: "Offer", id, object: { ...object, ring }, mac, extras };
  };
  const { events } = object.ring;
  // Each event's length takes at most five bytes, and so does their count.
  const fixedBytes = encode(peerMessage, offer([])).length + 5 * (events.length + 1);
  return offer(newestWithin(events, bytesMax - fixedBytes, 0));
}
