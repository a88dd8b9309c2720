// The game's handle on an interaction that it must answer.

import { checkPayload, type Payload } from "../checks.js";
import type { IncomingAsk } from "../engine/inbox/events.js";
import type { Session } from "../engine/session.js";
import type { Interaction } from "../events.js";
import { Received } from "../received.js";
import type { Outcome } from "../wire/messages.js";
import { handleOf } from "./object.js";

const REASON_LENGTH_MAX = 1024;

export function refusal(reason: string): Outcome {
  return { type: "Refused", reason: reason.slice(0, REASON_LENGTH_MAX) };
}

export function interactionOf(session: Session, incoming: IncomingAsk): Interaction {
  const { from, role, ask, managed } = incoming;
  let isAnswered = false;
  const answer = (outcome: Outcome): void => {
    if (!isAnswered) session.peers.unicast.answer(from, ask.id, outcome);
    isAnswered = true;
  };
  return Object.assign(new Received(ask.payload), {
    from,
    role,
    command: ask.command,
    object: handleOf(session, managed),
    reply(reply: Payload = "") {
      answer({ type: "Done", payload: checkPayload(reply, session.limits.payloadBytesMax) });
    },
    refuse(reason: string) {
      answer(refusal(reason));
    },
  });
}
