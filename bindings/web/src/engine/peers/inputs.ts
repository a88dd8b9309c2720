// The inputs for managed objects: each in order, at most once, and only from the controller.
//
// They are judged when their turn among the events comes. One that still waits when its object is
// given away then does not count as had, and the controller's matcher sends it to the next manager.

import { Reader } from "../../wire/bytes.js";
import { type Down, input, type Of } from "../../wire/messages.js";
import type { Events } from "../inbox/events.js";
import type { Owned } from "../sending/owned.js";

/** At most 8 MiB of payloads. */
const WAITING_MAX = 1 << 14;

interface Input {
  readonly from: string;
  readonly login: number;
  readonly object: string;
  readonly number: number;
  readonly payload: Uint8Array;
}

export class ReceivedInputs {
  readonly #owned: Owned;
  readonly #events: Events;
  /** They wait for a handover to end. */
  #waiting: Input[] = [];
  /** Handovers that have ended, but of which the game has yet to be told. */
  #untold = 0;

  constructor(owned: Owned, events: Events) {
    this.#owned = owned;
    this.#events = events;
  }

  onInput({ from, login, body }: Of<Down, "Unicast">): void {
    try {
      const content = input.read(new Reader(body));
      this.#events.later(() => this.#admit({ from, login, ...content }));
    } catch {
      // A matcher of the first revision passes on whatever another client has written here.
    }
  }

  /** Call it after the game's own event or result has been queued. */
  onHandoverEnded(): void {
    this.#untold++;
    this.#events.later(() => {
      if (--this.#untold === 0) for (const each of this.#waiting.splice(0)) this.#admit(each);
    });
  }

  #admit(input: Input): void {
    const { from, login, number, payload } = input;
    const managed = this.#owned.byName.get(input.object);
    if (managed?.object.access.controller !== from) return;
    const last = managed.lastInput;
    if (login === last.login ? number <= last.number : login < last.login) return;
    if (managed.stage !== "live" || this.#untold > 0) {
      if (this.#waiting.length < WAITING_MAX) this.#waiting.push(input);
      return;
    }
    managed.lastInput = { login, number };
    this.#events.listener?.({ type: "input", value: { managed, from, number, payload } });
  }
}
