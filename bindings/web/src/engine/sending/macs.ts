// Renews the MACs of managed objects' transfer tokens. A MAC is valid only as long as the cluster
// key that made it, and a new ticket may mean new keys.

import type { Managed, Owned } from "./owned.js";
import type { Requests } from "./requests.js";

export class Macs {
  readonly #owned: Owned;
  readonly #requests: Requests;
  readonly #awaited = new WeakSet<Managed>();

  constructor(owned: Owned, requests: Requests) {
    this.#owned = owned;
    this.#requests = requests;
  }

  renew(): void {
    for (const managed of this.#owned.byHandle.values()) if (managed.mac) this.#ask(managed);
  }

  /** After a resume, asks again for the renewals that the lost matcher did not answer. */
  restore(): void {
    for (const managed of this.#owned.byHandle.values()) {
      if (this.#awaited.has(managed)) this.#ask(managed);
    }
  }

  #ask(managed: Managed): void {
    const { handle, key } = managed;
    const { manager: to, term } = managed.object;
    this.#awaited.add(managed);
    this.#requests.ask(
      (request) => ({ type: "Transfer", request, handle: key, to, term }),
      (answer) => {
        this.#awaited.delete(managed);
        if (answer.type === "TransferToken" && managed.handle === handle)
          managed.mac = answer.token.mac;
      },
    );
  }
}
