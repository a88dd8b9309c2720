// Finds the publisher behind each alias, and drops messages that are repeats or out of date.

import type { Role } from "../../access.js";
import { Message as Publication } from "../../events.js";
import type { Message } from "../../wire/hot.js";
import type { Down, Of } from "../../wire/messages.js";
import { Recent } from "../recent.js";
import type { Clock } from "../route/clock.js";
import type { Events } from "./events.js";

const MARKS_KEPT = 1 << 18;
/** Longer than any resume that could repeat a message. */
const MARK_LIFE_MS = 120_000;
const EARLY_MAX = 1024;
const EARLY_LIFE_MS = 1000;

interface Source {
  readonly from: string;
  readonly role: Role;
  readonly channel: string;
  readonly publisherKey: string;
  readonly channelKey: string;
}

/** A newline can join the parts, since no name has one. */
function publisherKey(from: string, login: number): string {
  return `${from}\n${login}`;
}

export class Sources {
  readonly #events: Events;
  readonly #clock: Clock;
  readonly #aliases = new Map<number, Source>();
  /** High-water marks: each publisher's last reliable seq, and its last seq on each channel. */
  readonly #marks = new Recent<number>(MARKS_KEPT);
  #agedMs = 0;
  /** Messages whose datagram arrived before the `Source` that defines their alias. */
  #early: { message: Message; expiresMs: number }[] = [];

  constructor(events: Events, clock: Clock) {
    this.#events = events;
    this.#clock = clock;
  }

  onSource({ alias, from, login, channel, role = "player" }: Of<Down, "Source">): void {
    const key = publisherKey(from, login);
    this.#aliases.set(alias, {
      from,
      role,
      channel,
      publisherKey: key,
      channelKey: `${key}\n${channel}`,
    });
    const found = this.#early.filter(({ message }) => message.alias === alias);
    if (found.length === 0) return;
    this.#early = this.#early.filter(({ message }) => message.alias !== alias);
    for (const { message } of found) this.onMessage(message);
  }

  onForget(alias: number): void {
    this.#aliases.delete(alias);
  }

  onMessage(message: Message): void {
    const { alias, seq, reliable, payload } = message;
    const source = this.#aliases.get(alias);
    if (!source) {
      if (this.#early.length >= EARLY_MAX) return;
      this.#early.push({ message, expiresMs: this.#clock.awakeMs + EARLY_LIFE_MS });
      return;
    }
    const isNewOnChannel = this.#advance(source.channelKey, seq);
    if (reliable ? this.#advance(source.publisherKey, seq) : isNewOnChannel) {
      const { from, channel, role } = source;
      this.#events.push("message", new Publication(payload, from, channel, reliable, role));
    }
  }

  isNewUnicast({ from, login, seq }: Of<Down, "Unicast">): boolean {
    return this.#advance(publisherKey(from, login), seq);
  }

  /** Raises a mark to `seq`, and returns whether it was lower. */
  #advance(key: string, seq: number): boolean {
    const mark = this.#marks.get(key) ?? 0;
    this.#marks.set(key, Math.max(mark, seq));
    return seq > mark;
  }

  onNewConnection(): void {
    this.#aliases.clear();
    this.#early = [];
  }

  turn(): void {
    const now = this.#clock.awakeMs;
    while (this.#early[0] && this.#early[0].expiresMs <= now) this.#early.shift();
    if (now - this.#agedMs < MARK_LIFE_MS) return;
    this.#agedMs = now;
    this.#marks.age();
  }
}
