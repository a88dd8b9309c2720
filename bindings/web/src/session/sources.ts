// Who sent a message, and whether it has been seen.

import { Message as Publication } from "../events.js";
import type { Message } from "../wire/hot.js";
import type { Down, Of } from "../wire/messages.js";
import type { Clock } from "./clock.js";
import type { Inbox } from "./inbox.js";
import { Recent } from "./recent.js";

const MARKS_KEPT = 1 << 18;
const MARK_LIFE_MS = 120_000;
const ORPHANS_MAX = 1024;
const ORPHAN_LIFE_MS = 1000;

interface Source {
  readonly from: string;
  readonly channel: string;
  readonly publisherKey: string;
  readonly channelKey: string;
}

/** No name has a newline. */
function publisherKey(from: string, login: number): string {
  return `${from}\n${login}`;
}

export class Sources {
  readonly #inbox: Inbox;
  readonly #clock: Clock;
  readonly #aliases = new Map<number, Source>();
  /** The last reliable seq of each publisher, and the last of any kind on each of its channels. */
  readonly #marks = new Recent<number>(MARKS_KEPT);
  #agedMs = 0;
  /** Messages that have overtaken their `Source`. */
  #orphans: { message: Message; expiresMs: number }[] = [];

  constructor(inbox: Inbox, clock: Clock) {
    this.#inbox = inbox;
    this.#clock = clock;
  }

  onSource({ alias, from, login, channel }: Of<Down, "Source">): void {
    const key = publisherKey(from, login);
    this.#aliases.set(alias, {
      from,
      channel,
      publisherKey: key,
      channelKey: `${key}\n${channel}`,
    });
    const found = this.#orphans.filter(({ message }) => message.alias === alias);
    if (found.length === 0) return;
    this.#orphans = this.#orphans.filter(({ message }) => message.alias !== alias);
    for (const { message } of found) this.onMessage(message);
  }

  onForget(alias: number): void {
    this.#aliases.delete(alias);
  }

  onMessage(message: Message): void {
    const { alias, seq, reliable, payload } = message;
    const source = this.#aliases.get(alias);
    if (!source) {
      if (this.#orphans.length >= ORPHANS_MAX) return;
      this.#orphans.push({ message, expiresMs: this.#clock.awakeMs + ORPHAN_LIFE_MS });
      return;
    }
    const isNewOnChannel = this.#advance(source.channelKey, seq);
    if (reliable ? this.#advance(source.publisherKey, seq) : isNewOnChannel) {
      this.#inbox.tell("message", new Publication(payload, source.from, source.channel, reliable));
    }
  }

  isNewMail({ from, login, seq }: Of<Down, "Unicast">): boolean {
    return this.#advance(publisherKey(from, login), seq);
  }

  #advance(key: string, seq: number): boolean {
    const mark = this.#marks.get(key) ?? 0;
    this.#marks.set(key, Math.max(mark, seq));
    return seq > mark;
  }

  onNewConnection(): void {
    this.#aliases.clear();
    this.#orphans = [];
  }

  turn(): void {
    const now = this.#clock.awakeMs;
    while (this.#orphans[0] && this.#orphans[0].expiresMs <= now) this.#orphans.shift();
    if (now - this.#agedMs < MARK_LIFE_MS) return;
    this.#agedMs = now;
    this.#marks.age();
  }
}
