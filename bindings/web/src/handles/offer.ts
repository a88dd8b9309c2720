// The game's handle on an offer that it must judge.

import type { IncomingOffer } from "../engine/inbox/events.js";
import type { Session } from "../engine/session.js";
import type { Offer } from "../events.js";
import { GameObject } from "../object.js";
import { refusal } from "./interaction.js";

export function offerOf(session: Session, offer: IncomingOffer): Offer {
  const { from, role, id } = offer;
  let isAnswered = false;
  return {
    from,
    role,
    object: new GameObject(offer.object, session.clock.sharedMs),
    accept() {
      if (isAnswered) return;
      session.checkOpen();
      session.checkRoom();
      isAnswered = true;
      session.peers.adoptions.accept(offer);
    },
    decline(reason: string) {
      if (!isAnswered) session.peers.unicast.answer(from, id, refusal(reason));
      isAnswered = true;
    },
  };
}
