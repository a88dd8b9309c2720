// The giver's side of a handover, and the loss of an object.
//
// Say Ann gives Bob her ship, whose term is 0. She asks her matcher for two transfer tokens: Bob's
// for term 1, and her own for term 2. She sends Bob an offer with his. He creates the ship with it
// and answers, and she releases hers. If he refuses or stays silent, she creates the ship again
// with her own token. The cluster refuses that if Bob has the ship after all, and the handover has
// then succeeded.

import { isRestricted, RESTRICTION, unenforceable, withoutRole } from "../../access.js";
import { VastError } from "../../error.js";
import { encode } from "../../wire/codec.js";
import type { Down, Of, Outcome, PeerMessage } from "../../wire/messages.js";
import { extrasOf, peerMessage } from "../../wire/messages.js";
import { type Managed, newestWithin } from "../sending/owned.js";
import type { Settled } from "../sending/requests.js";
import { failureOf } from "./interactions.js";
import type { Parts } from "./parts.js";

/** How much longer than a payload the body of a `Unicast` may be. */
const UNICAST_SLACK_BYTES = 260 << 10;
/** An object that is taken back skips any version or event number that the receiver has used. */
const LEAP = 2 ** 24;

/** The object's `stage` says how far it has come. */
interface Transfer {
  readonly managed: Managed;
  readonly to: string;
  readonly settled: Settled;
  /** The MACs of the two tokens. */
  theirs?: Uint8Array;
  ours?: Uint8Array;
  /** A resume has come since the offer. A refusal may then be of its repeat only. */
  hasResumed?: boolean;
  /** While it is `recovering`: the error if the object stays. */
  timedOut?: VastError;
}

export class Handovers {
  readonly #parts: Parts;
  readonly #transfers = new Map<Managed, Transfer>();

  constructor(parts: Parts) {
    this.#parts = parts;
  }

  #isOpen(transfer: Transfer): boolean {
    return this.#transfers.get(transfer.managed) === transfer;
  }

  give(managed: Managed, to: string, settled: Settled): void {
    const { owned, requests } = this.#parts;
    const transfer: Transfer = { managed, to, settled };
    const ask = (token: "theirs" | "ours", to: string, term: number): void => {
      requests.ask(
        (request) => ({ type: "Transfer", request, handle: managed.key, to, term }),
        (answer) => {
          if (!this.#isOpen(transfer)) return;
          if (answer.type === "Failed") return this.#fail(transfer, answer.error);
          if (answer.type === "TransferToken") transfer[token] = answer.token.mac;
          if (transfer.theirs && transfer.ours) this.#offer(transfer, transfer.theirs);
        },
      );
    };
    managed.stage = "giving";
    this.#transfers.set(managed, transfer);
    owned.repeat(managed);
    ask("theirs", to, managed.object.term + 1);
    ask("ours", this.#parts.welcome().name, managed.object.term + 2);
  }

  #offer(transfer: Transfer, mac: Uint8Array): void {
    const bytesMax = this.#parts.welcome().limits.payloadBytesMax + UNICAST_SLACK_BYTES;
    transfer.managed.stage = "offered";
    this.#parts.unicast.call(
      transfer.to,
      (id) => offerWithin(bytesMax, id, transfer, mac),
      (outcome) => this.#onOutcome(transfer, outcome),
    );
  }

  #onOutcome(transfer: Transfer, outcome: Outcome | VastError): void {
    if (!this.#isOpen(transfer)) return;
    if (!(outcome instanceof VastError) && outcome.type === "Done") return this.#succeed(transfer);
    const { managed, to } = transfer;
    const error =
      outcome instanceof VastError ? outcome : failureOf(outcome, to, managed.object.name);
    const isSilent = error.kind === "timedOut";
    this.#takeBack(transfer, isSilent);
    // A matcher of the first revision lets every giver take its object back.
    if (isSilent && this.#parts.welcome().revision !== undefined) this.#recover(transfer, error);
    else this.#fail(transfer, error);
  }

  #takeBack({ managed, to, ours, hasResumed }: Transfer, isSilent: boolean): void {
    const { name, birth, term, ring } = managed.object;
    if (isSilent)
      this.#parts.unicast.send(to, { type: "Revoke", object: name, birth, term: term + 1 });
    const version = managed.object.version + LEAP;
    managed.object = { ...managed.object, term: term + 2, version, stateVersion: version };
    // Watchers drop an event whose number they have had. The ring has no room for a jump.
    if (isSilent || hasResumed)
      managed.object.ring = { ...ring, next: ring.next + LEAP, events: [] };
    managed.mac = ours;
    this.#parts.owned.createAnew(managed);
  }

  /** Waits to hear whether the cluster refuses the `Create` that takes the object back. */
  #recover(transfer: Transfer, error: VastError): void {
    transfer.managed.stage = "recovering";
    transfer.timedOut = error;
    this.#parts.confirmations.flush(() => {
      if (this.#isOpen(transfer)) this.#fail(transfer, error);
    });
  }

  #succeed(transfer: Transfer): void {
    const { managed, to } = transfer;
    const cause = new VastError("notFound", `${managed.object.name} was given to ${to}`);
    this.#parts.owned.drop(managed, cause, "Release");
    this.#end(transfer, undefined);
  }

  #fail(transfer: Transfer, error: VastError): void {
    if (transfer.managed.stage !== "gone") transfer.managed.stage = "live";
    this.#end(transfer, error);
  }

  #end({ managed, to, settled }: Transfer, error: VastError | undefined): void {
    this.#transfers.delete(managed);
    this.#parts.interactions.onSettled(managed.object.name, error ? undefined : to);
    settled(error);
    this.#parts.inputs.onHandoverEnded();
  }

  /** The matcher no longer counts this client as the manager. */
  onRevoked({ handle, error }: Of<Down, "Revoked">): void {
    const managed = this.#parts.owned.byKey(handle);
    // The receiver's `Create` causes this too. Its answer, or the time-out, ends that handover.
    if (!managed || managed.stage === "offered") return;
    const transfer = this.#transfers.get(managed);
    if (transfer?.timedOut && error.kind === "replaced") this.#succeed(transfer);
    else this.#lose(managed, error);
  }

  /** Gives up each object that a matcher of the first revision would show to everyone. */
  loseRestricted(): void {
    for (const managed of [...this.#parts.owned.byHandle.values()]) {
      if (isRestricted(managed.object.access))
        this.#lose(managed, unenforceable(RESTRICTION), "Release");
    }
  }

  #lose(managed: Managed, error: VastError, last?: "Release"): void {
    const { owned, events } = this.#parts;
    const isKnownToGame = managed.stage !== "adopting";
    const transfer = this.#transfers.get(managed);
    owned.drop(managed, error, last);
    if (transfer) this.#fail(transfer, error);
    if (isKnownToGame) events.push("revoked", { managed, error });
  }

  /** Without a matcher, no word comes of who has an object that is being taken back. */
  endRecoveries(): void {
    for (const transfer of this.#transfers.values()) {
      if (transfer.timedOut) this.#fail(transfer, transfer.timedOut);
    }
  }

  /** Fails the transfers that wait for the matcher, which is gone. An offer waits for its receiver. */
  onHomeLost(error: VastError): void {
    for (const transfer of this.#transfers.values()) {
      if (transfer.managed.stage === "offered") transfer.hasResumed = true;
      else this.#fail(transfer, error);
    }
  }

  /** Tells a new matcher whom objects have been offered to, so that it lets them have those. */
  restore(): void {
    for (const { managed, to } of this.#transfers.values()) {
      const [handle, term] = [managed.key, managed.object.term + 1];
      this.#parts.requests.ask((request) => ({ type: "Transfer", request, handle, to, term }));
    }
  }
}

/** An offer with as many of the object's newest events as fit in `bytesMax`. */
function offerWithin(
  bytesMax: number,
  id: number,
  { managed, to }: Transfer,
  mac: Uint8Array,
): PeerMessage {
  const { term, version, motion, access, ring } = managed.object;
  const extras = extrasOf(motion, withoutRole(access));
  const offer = (events: readonly Uint8Array[]): PeerMessage => {
    const changes = {
      manager: to,
      term: term + 1,
      version: version + 1,
      ring: { ...ring, events },
    };
    const object = { ...managed.object, ...changes };
    if (!extras || !isRestricted(access)) return { type: "Offer", id, object, mac, extras };
    return {
      type: "RestrictedOffer",
      id,
      object,
      mac,
      extras: { ...extras, input: managed.lastInput },
    };
  };
  // Each event's length takes at most five bytes, and so does their count.
  const fixedBytes = encode(peerMessage, offer([])).length + 5 * (ring.events.length + 1);
  return offer(newestWithin(ring.events, bytesMax - fixedBytes, 0));
}
