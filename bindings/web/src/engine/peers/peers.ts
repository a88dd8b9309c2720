// Messages between clients: passes each one that arrives to the part that it concerns.

import { Received } from "../../received.js";
import { Reader } from "../../wire/bytes.js";
import { type PeerMessage, peerMessage, type Welcome } from "../../wire/messages.js";
import type { Events } from "../inbox/events.js";
import type { Clock } from "../route/clock.js";
import type { Confirmations } from "../sending/confirmations.js";
import type { Owned } from "../sending/owned.js";
import type { Requests } from "../sending/requests.js";
import type { Sender } from "../sending/sender.js";
import { Handovers } from "./handover.js";
import { Interactions } from "./interactions.js";
import { Unicast } from "./unicast.js";

/** The parts of a session that peer messages use. */
interface Parts {
  readonly clock: Clock;
  readonly sender: Sender;
  readonly requests: Requests;
  readonly confirmations: Confirmations;
  readonly owned: Owned;
  readonly events: Events;
}

export class Peers {
  readonly unicast: Unicast;
  readonly interactions: Interactions;
  readonly handovers: Handovers;
  readonly #events: Events;

  constructor(
    { clock, sender, requests, confirmations, owned, events }: Parts,
    replyTimeoutMs: number,
  ) {
    const unicast = (this.unicast = new Unicast(sender, confirmations, clock, replyTimeoutMs));
    const interactions = (this.interactions = new Interactions(unicast, owned, events));
    this.handovers = new Handovers({
      unicast,
      interactions,
      owned,
      requests,
      confirmations,
      events,
    });
    this.#events = events;
  }

  onMessage(from: string, body: Uint8Array, welcome: Welcome): void {
    const message = decode(body);
    switch (message.type) {
      case "Direct":
        return this.#events.push("direct", Object.assign(new Received(message.payload), { from }));
      case "Ask":
        return this.interactions.onAsk(from, message);
      case "Answer":
        return this.unicast.onAnswer(from, message.id, message.outcome);
      case "Offer":
        return this.handovers.onOffer(from, message, welcome);
      case "Revoke":
        return this.handovers.onRevoke(from, message);
      case "Unknown":
        return;
    }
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
