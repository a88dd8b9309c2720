// Who is in the game. Each stay gives one `joined` and one `left`, however often matchers repeat them.

import type { LeaveCause } from "../../access.js";
import type { Down, Of } from "../../wire/messages.js";
import type { Events } from "./events.js";

export class Presence {
  readonly #events: Events;
  /** By name. A stay is confirmed if the present connection has told of it. */
  readonly #stays = new Map<string, { readonly since: number; isConfirmed: boolean }>();

  constructor(events: Events) {
    this.#events = events;
  }

  onJoined({ name, since, role, groups }: Of<Down, "Joined">): void {
    const old = this.#stays.get(name);
    if (old && old.since !== since) this.#leave(name, "replaced");
    this.#stays.set(name, { since, isConfirmed: true });
    if (old?.since !== since) this.#events.push("joined", { name, role, groups });
  }

  onLeft({ name, since, cause }: Of<Down, "Left">): void {
    if (this.#stays.get(name)?.since === since) this.#leave(name, cause);
  }

  onSynced(): void {
    const lost = [...this.#stays].filter(([, stay]) => !stay.isConfirmed).map(([name]) => name);
    for (const name of lost.sort()) this.#leave(name, "lost");
  }

  onNewConnection(): void {
    for (const stay of this.#stays.values()) stay.isConfirmed = false;
  }

  #leave(name: string, cause: LeaveCause): void {
    this.#stays.delete(name);
    this.#events.push("left", { name, cause });
  }
}
