// The parts of a session that both sides of a handover use.

import type { Welcome } from "../../wire/messages.js";
import type { Events } from "../inbox/events.js";
import type { Clock } from "../route/clock.js";
import type { Confirmations } from "../sending/confirmations.js";
import type { Owned } from "../sending/owned.js";
import type { Requests } from "../sending/requests.js";
import type { Sender } from "../sending/sender.js";
import type { ReceivedInputs } from "./inputs.js";
import type { Interactions } from "./interactions.js";
import type { Unicast } from "./unicast.js";

export interface Parts {
  welcome(): Welcome;
  readonly replyTimeoutMs: number;
  readonly clock: Clock;
  readonly sender: Sender;
  readonly requests: Requests;
  readonly confirmations: Confirmations;
  readonly owned: Owned;
  readonly events: Events;
  readonly unicast: Unicast;
  readonly interactions: Interactions;
  readonly inputs: ReceivedInputs;
}
