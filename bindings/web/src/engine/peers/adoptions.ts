// The receiver's side of a handover: judging an offer, and adopting its object.

import { isRestricted, RESTRICTION, unenforceable } from "../../access.js";
import { VastError } from "../../error.js";
import { GameObject } from "../../object.js";
import type { Adopt } from "../../options.js";
import { checkAccess } from "../../rights.js";
import type { IncomingOffer } from "../inbox/events.js";
import type { Managed } from "../sending/owned.js";
import type { Parts } from "./parts.js";

/** An offer with a higher version or event number is refused: it could pass the safe integers. */
const COUNT_MAX = 2 ** 52;

export class Adoptions {
  /** The game's choice. Without one, only a `server` adopts. */
  adopts: Adopt | undefined;
  /** Offers are then refused, since an adopted object would end with the session. */
  isLeaving = false;
  readonly #parts: Parts;
  /** The offers whose `Create` the matcher has yet to confirm. */
  readonly #open = new Map<Managed, IncomingOffer>();
  #matchersLost = 0;

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  get isIdle(): boolean {
    return this.#open.size === 0;
  }

  onOffer(offer: IncomingOffer): void {
    // A player could claim any role here.
    offer.object.access = { ...offer.object.access, role: this.#parts.welcome().grants.role };
    try {
      this.#check(offer);
      if (!this.#wants(offer)) throw this.#refusal("does not adopt objects");
    } catch (error) {
      if (!(error instanceof VastError)) throw error;
      return this.#refuse(offer, error);
    }
    if (this.adopts === "judge") this.#parts.events.push("offer", offer);
    else this.#adopt(offer);
  }

  /** The game has accepted an offer, for which there may no longer be room. */
  accept(offer: IncomingOffer): void {
    try {
      this.#check(offer);
    } catch (error) {
      // If it has accepted a repeat of this offer, the giver must not be told otherwise.
      const isRepeat = this.#parts.owned.byName.has(offer.object.name);
      if (error instanceof VastError && !isRepeat) this.#refuse(offer, error);
      throw error;
    }
    this.#adopt(offer);
  }

  #check({ object }: IncomingOffer): void {
    const { owned, sender } = this.#parts;
    const welcome = this.#parts.welcome();
    if (object.manager !== welcome.name || object.term === 0) {
      throw this.#refusal("was offered a transfer token that is not its own");
    }
    if (owned.byName.has(object.name))
      throw this.#refusal("already manages an object of that name");
    if (Math.max(object.version, object.ring.next) > COUNT_MAX) {
      throw this.#refusal("was offered an object that has run out of versions");
    }
    if (!owned.hasRoomToAdopt(object, welcome.limits)) {
      throw this.#refusal(
        "adopts only up to half of its limits `objects_max` and `object_bytes_max`",
      );
    }
    checkAccess(welcome, object.access);
    if (isRestricted(object.access) && sender.isFirstRevision) throw unenforceable(RESTRICTION);
  }

  #wants({ object, from }: IncomingOffer): boolean {
    if (this.isLeaving) return false;
    const adopt = this.adopts ?? this.#parts.welcome().grants.role === "server";
    try {
      return typeof adopt === "function"
        ? adopt(new GameObject(object, 0), from)
        : adopt === true || adopt === "judge";
    } catch (error) {
      reportError(error);
      return false;
    }
  }

  #refusal(problem: string): VastError {
    return new VastError("refused", `${JSON.stringify(this.#parts.welcome().name)} ${problem}`);
  }

  #refuse({ from, id }: IncomingOffer, error: VastError): void {
    this.#parts.unicast.answer(from, id, { type: "Refused", reason: error.message });
  }

  /** From here on only a client that leaves backs out, since the giver may already have been refused the object. */
  #adopt(offer: IncomingOffer): void {
    const { object, mac, lastInput } = offer;
    const managed = this.#parts.owned.add({ ...object }, { mac, lastInput });
    this.#open.set(managed, offer);
    this.#confirm(managed, offer);
  }

  #confirm(managed: Managed, offer: IncomingOffer): void {
    const { confirmations, owned, unicast, events, interactions, inputs } = this.#parts;
    const { from, role, id, object } = offer;
    const matchersLost = this.#matchersLost;
    confirmations.flush(() => {
      if (this.#matchersLost !== matchersLost) return;
      this.#open.delete(managed);
      if (this.isLeaving && !managed.cause)
        owned.drop(managed, this.#refusal("is leaving"), "Release");
      if (managed.cause) {
        this.#refuse(offer, managed.cause);
        interactions.answerWaiting(object.name);
      } else {
        managed.stage = "live";
        unicast.answer(from, id, { type: "Done", payload: new Uint8Array() });
        events.push("adopted", { managed, from, role });
        interactions.onSettled(object.name);
      }
      inputs.onHandoverEnded();
    });
  }

  /** The flushes that are open will tell nothing. */
  onHomeLost(): void {
    this.#matchersLost++;
  }

  /** Once a resume has sent the objects to the new matcher. */
  restore(): void {
    for (const [managed, offer] of this.#open) this.#confirm(managed, offer);
  }
}
