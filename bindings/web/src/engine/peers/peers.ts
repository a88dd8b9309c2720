// Messages between clients: passes each one that arrives to the part that it concerns.

import type { VastError } from "../../error.js";
import { Received } from "../../received.js";
import { Reader } from "../../wire/bytes.js";
import {
  type Down,
  objectOf,
  type Of,
  type PeerMessage,
  peerMessage,
} from "../../wire/messages.js";
import type { Events } from "../inbox/events.js";
import { NO_INPUT } from "../sending/owned.js";
import { Adoptions } from "./adoptions.js";
import { Handovers } from "./handover.js";
import { ReceivedInputs } from "./inputs.js";
import { Interactions } from "./interactions.js";
import type { Parts } from "./parts.js";
import { Unicast } from "./unicast.js";

export class Peers {
  readonly unicast: Unicast;
  readonly interactions: Interactions;
  readonly inputs: ReceivedInputs;
  readonly handovers: Handovers;
  readonly adoptions: Adoptions;
  readonly #events: Events;

  constructor(below: Omit<Parts, "unicast" | "interactions" | "inputs">) {
    const { clock, sender, confirmations, owned, events, replyTimeoutMs } = below;
    const unicast = (this.unicast = new Unicast(sender, confirmations, clock, replyTimeoutMs));
    const interactions = (this.interactions = new Interactions(unicast, owned, events));
    const inputs = (this.inputs = new ReceivedInputs(owned, events));
    const parts = { ...below, unicast, interactions, inputs };
    this.handovers = new Handovers(parts);
    this.adoptions = new Adoptions(parts);
    this.#events = events;
  }

  onMessage({ from, role = "player", body }: Of<Down, "Unicast">): void {
    const message = decode(body);
    const peer = { from, role };
    switch (message.type) {
      case "Direct":
        return this.#events.push("direct", Object.assign(new Received(message.payload), peer));
      case "Ask":
        return this.interactions.onAsk(peer, message);
      case "Answer":
        return this.unicast.onAnswer(from, message.id, message.outcome);
      case "Offer":
      case "RestrictedOffer": {
        const { id, mac, extras } = message;
        const lastInput = extras?.input ?? NO_INPUT;
        return this.adoptions.onOffer({ ...peer, id, object: objectOf(message), mac, lastInput });
      }
      // The cluster decides whether a giver may take an object back, and says so with `Revoked`.
      case "Revoke":
      case "Unknown":
        return;
    }
  }

  turn(): void {
    this.unicast.turn();
  }

  /** Call it before the open flushes are failed. */
  onHomeLost(error: VastError): void {
    this.handovers.onHomeLost(error);
    this.adoptions.onHomeLost();
  }
}

/** Another client wrote these bytes, so bad ones are no reason to end the session. */
function decode(body: Uint8Array): PeerMessage {
  try {
    return peerMessage.read(new Reader(body));
  } catch {
    return { type: "Unknown" };
  }
}
