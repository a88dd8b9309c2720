// A seal dies with the cluster key that made it, and a new ticket may mean new keys.

import type { Requests } from "../session/requests.js";
import type { Holding, Owned } from "./owned.js";

export class Seals {
  readonly #owned: Owned;
  readonly #requests: Requests;
  readonly #awaited = new WeakSet<Holding>();

  constructor(owned: Owned, requests: Requests) {
    this.#owned = owned;
    this.#requests = requests;
  }

  renew(): void {
    for (const holding of this.#owned.byHandle.values()) if (holding.mac) this.#ask(holding);
  }

  /** Asks the new home for those that the old one did not send. */
  restore(): void {
    for (const holding of this.#owned.byHandle.values()) {
      if (this.#awaited.has(holding)) this.#ask(holding);
    }
  }

  #ask(holding: Holding): void {
    const { handle } = holding;
    const { manager: to, term } = holding.object;
    this.#awaited.add(holding);
    this.#requests.ask(
      (request) => ({ type: "Transfer", request, handle, to, term }),
      (answer) => {
        this.#awaited.delete(holding);
        if (answer.type === "TransferToken" && holding.handle === handle) holding.mac = answer.token.mac;
      },
    );
  }
}
