// The objects that the client manages, and how their changes get to the matcher.

import type { VastError } from "../error.js";
import type { Clock } from "../session/clock.js";
import { REPEAT_AFTER_MS, type Sender } from "../session/sender.js";
import { encodeFrame } from "../wire/frames.js";
import type { Motion, Welcome, WireObject } from "../wire/messages.js";

const RING_BYTES_MAX = 256 << 10;

export interface Holding {
  handle: number;
  object: WireObject;
  mac: Uint8Array | undefined;
  /** Only a `live` object can be written. Once `offered`, losing it is no surprise. */
  stage: "live" | "adopting" | "giving" | "offered" | "gone";
  /** Why it is gone. */
  cause?: VastError;
  /** Who gave it to this client. */
  readonly giver?: string;
  /** The version, and the state's, that have gone on the stream. */
  streamed: { version: number; stateVersion: number };
}

export class Owned {
  readonly byName = new Map<string, Holding>();
  readonly byHandle = new Map<number, Holding>();
  readonly #sender: Sender;
  readonly #clock: Clock;
  #lastHandle = 0;
  /** Changed since they were last sent. */
  readonly #dirty = new Set<Holding>();
  /** Sent only in datagrams, each with the time of its repeat. The first is the first due. */
  readonly #unrepeated = new Map<Holding, number>();

  constructor(sender: Sender, clock: Clock) {
    this.#sender = sender;
    this.#clock = clock;
  }

  add(object: WireObject, gift?: { mac: Uint8Array; giver: string }): Holding {
    const streamed = { version: 0, stateVersion: 0 };
    const stage = gift ? "adopting" : "live";
    const holding: Holding = { handle: 0, object, mac: undefined, stage, streamed, ...gift };
    this.byName.set(object.name, holding);
    this.createAnew(holding);
    return holding;
  }

  /** Anyone can make a gift, so gifts must leave room for the game's own objects. */
  hasRoomForGift(gift: WireObject, limits: Welcome["limits"]): boolean {
    if (this.byName.size > limits.objectsMax / 2) return false;
    let bytes = weight(gift);
    for (const { object } of this.byName.values()) bytes += weight(object);
    return bytes <= limits.objectBytesMax / 2;
  }

  /** Under a new handle, so that what the matcher says of the old one is ignored. */
  createAnew(holding: Holding): void {
    this.byHandle.delete(holding.handle);
    holding.handle = ++this.#lastHandle;
    this.byHandle.set(holding.handle, holding);
    this.#create(holding);
  }

  #create(holding: Holding): void {
    const { handle, object, mac } = holding;
    this.#markStreamed(holding);
    this.#sender.send({ type: "Create", handle, object, mac });
  }

  change(holding: Holding, motion: Motion, state: Uint8Array | undefined): void {
    const { object } = holding;
    object.version++;
    object.motion = motion;
    if (state) {
      object.state = state;
      object.stateVersion = object.version;
    }
    this.#dirty.add(holding);
    this.#sender.wake();
  }

  emit(holding: Holding, payload: Uint8Array): number {
    const { ring } = holding.object;
    const events = [...ring.events, payload].slice(-Math.max(ring.capacity, 1));
    ring.events = newestWithin(events, RING_BYTES_MAX, 1);
    this.repeat(holding);
    this.#sender.send({ type: "Emit", handle: holding.handle, payload });
    return ring.next++;
  }

  /** Stops managing it. `last` is what the matcher is told, if it does not know. */
  drop(holding: Holding, cause: VastError, last?: "Remove" | "Release"): void {
    if (last === "Remove") this.repeat(holding);
    if (last) this.#sender.send({ type: last, handle: holding.handle });
    this.#markStreamed(holding);
    this.byName.delete(holding.object.name);
    this.byHandle.delete(holding.handle);
    holding.stage = "gone";
    holding.cause = cause;
  }

  #markStreamed(holding: Holding): void {
    const { version, stateVersion } = holding.object;
    holding.streamed = { version, stateVersion };
    this.#dirty.delete(holding);
    this.#unrepeated.delete(holding);
  }

  #update({ handle, object, streamed }: Holding): Uint8Array {
    const { version, stateVersion, motion } = object;
    const state = stateVersion === streamed.stateVersion ? undefined : object.state;
    return encodeFrame({ type: "Update", key: handle, version, stateVersion, motion, state });
  }

  /** Puts the newest version on the stream, unless it has been there. */
  repeat(holding: Holding): void {
    if (holding.object.version !== holding.streamed.version)
      this.#sender.write(this.#update(holding));
    this.#markStreamed(holding);
  }

  repeatAll(): void {
    for (const holding of [...this.#unrepeated.keys(), ...this.#dirty]) this.repeat(holding);
  }

  /** What finds no room waits, and may then be replaced by a newer version. */
  turn(): void {
    const now = this.#clock.ownMs;
    for (const [holding, dueMs] of this.#unrepeated) {
      if (dueMs > now || !this.#sender.hasRoom) break;
      this.repeat(holding);
    }
    for (const holding of this.#dirty) {
      if (!this.#sender.hasRoom) break;
      const frame = this.#update(holding);
      if (!this.#sender.fitsDatagram(frame)) {
        this.repeat(holding);
        continue;
      }
      this.#sender.writeUnreliable(frame);
      this.#dirty.delete(holding);
      // A new state keeps its time, or an object that keeps moving would carry it for ever.
      if (holding.object.stateVersion === holding.streamed.stateVersion) {
        this.#unrepeated.delete(holding);
      }
      if (!this.#unrepeated.has(holding)) this.#unrepeated.set(holding, now + REPEAT_AFTER_MS);
    }
  }

  restore(): void {
    for (const holding of this.byHandle.values()) this.#create(holding);
  }

  end(cause: VastError): void {
    for (const holding of this.byHandle.values()) this.drop(holding, cause);
  }
}

function weight({ state, ring }: WireObject): number {
  return ring.events.reduce((sum, event) => sum + event.length, state.length);
}

/** The newest events that fit `bytesMax`, and at least `countMin` of them. */
export function newestWithin(
  events: readonly Uint8Array[],
  bytesMax: number,
  countMin: number,
): readonly Uint8Array[] {
  let bytes = events.reduce((sum, event) => sum + event.length, 0);
  let first = 0;
  while (bytes > bytesMax && events.length - first > countMin)
    bytes -= events[first++]?.length ?? 0;
  return events.slice(first);
}
