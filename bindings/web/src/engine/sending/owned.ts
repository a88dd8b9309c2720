// The objects that the client manages, and how their changes get to the matcher.

import { type Access, withoutRole } from "../../access.js";
import type { VastError } from "../../error.js";
import { encodeBody } from "../../wire/frames.js";
import type { Update } from "../../wire/hot.js";
import { extrasOf } from "../../wire/messages.js";
import type { FullObject, InputMark, Motion, Welcome, WireObject } from "../../wire/messages.js";
import type { Clock } from "../route/clock.js";
import { REPEAT_AFTER_MS, type Sender } from "./sender.js";
import { UnsureStates } from "./unsure.js";

const RING_BYTES_MAX = 256 << 10;
/** Longer states would not fit the smallest datagram. */
const DATAGRAM_STATE_BYTES_MAX = 900;
/** A key is the handle, plus this for each change of access. It wraps within the safe integers. */
const KEY_STEP = 2 ** 40;

export const NO_INPUT: InputMark = { login: 0, number: 0 };

export interface Managed {
  handle: number;
  /** The handle on the wire, which changes with the object's access. */
  key: number;
  object: FullObject;
  /** The last that the game has been given. */
  lastInput: InputMark;
  /** Of the transfer token, if the object has changed hands. A resume shows it to the matcher. */
  mac: Uint8Array | undefined;
  /**
   * Only a `live` object can be written. One that is being given away waits for its transfer tokens
   * (`giving`), then for the receiver's answer (`offered`), and after a time-out for the cluster's
   * word on whether it comes back (`recovering`).
   */
  stage: "live" | "adopting" | "giving" | "offered" | "recovering" | "gone";
  /** Why it is gone. */
  cause?: VastError;
  /** The newest version and state version that went on the stream, and so are sure to arrive. */
  streamed: { version: number; stateVersion: number };
  /** When the game last changed its state. */
  stateChangedMs?: number;
}

export class Owned {
  readonly byName = new Map<string, Managed>();
  readonly byHandle = new Map<number, Managed>();
  readonly #sender: Sender;
  readonly #clock: Clock;
  #lastHandle = 0;
  /** Changed since they were last sent. */
  readonly #dirty = new Set<Managed>();
  /** Sent only in datagrams, each with the time of its repeat. The first is the first due. */
  readonly #unrepeated = new Map<Managed, number>();
  readonly #unsure = new UnsureStates<Managed>();

  constructor(sender: Sender, clock: Clock) {
    this.#sender = sender;
    this.#clock = clock;
  }

  add(object: FullObject, adoption?: { mac: Uint8Array; lastInput: InputMark }): Managed {
    const streamed = { version: 0, stateVersion: 0 };
    const stage = adoption ? "adopting" : "live";
    const { mac, lastInput = NO_INPUT } = adoption ?? {};
    const managed: Managed = { handle: 0, key: 0, object, lastInput, mac, stage, streamed };
    this.byName.set(object.name, managed);
    this.createAnew(managed);
    return managed;
  }

  /** The object that has, or has had, this handle on the wire. */
  byKey(key: number): Managed | undefined {
    return this.byHandle.get(key % KEY_STEP);
  }

  /** Any client can offer objects, so adopted ones may fill only half of each limit. */
  hasRoomToAdopt(offered: WireObject, limits: Welcome["limits"]): boolean {
    if (this.byName.size > limits.objectsMax / 2) return false;
    let bytes = weight(offered);
    for (const { object } of this.byName.values()) bytes += weight(object);
    return bytes <= limits.objectBytesMax / 2;
  }

  /** Sends `Create` under a new handle, so that a late `Revoked` of the old handle is ignored. */
  createAnew(managed: Managed): void {
    this.byHandle.delete(managed.handle);
    managed.handle = managed.key = ++this.#lastHandle;
    this.byHandle.set(managed.handle, managed);
    this.#create(managed);
  }

  #create(managed: Managed): void {
    const { key: handle, object, mac } = managed;
    this.#markStreamed(managed);
    const extras = extrasOf(object.motion, withoutRole(object.access));
    this.#sender.send({ type: "Create", handle, object, mac, extras });
  }

  change(managed: Managed, motion: Motion, state: Uint8Array | undefined): void {
    const { object } = managed;
    object.version++;
    object.motion = motion;
    if (state) {
      object.state = state;
      object.stateVersion = object.version;
      const now = this.#clock.ownMs;
      this.#unsure.add(managed, now < (managed.stateChangedMs ?? -Infinity) + REPEAT_AFTER_MS);
      managed.stateChangedMs = now;
    }
    this.#dirty.add(managed);
    this.#sender.wake();
  }

  /**
   * Gives the version that `change` has just made another access. The object gets a new key, so
   * that no later datagram can overtake this and show it to the old audience.
   */
  restrict(managed: Managed, access: Access): void {
    const { key: handle, object } = managed;
    if (access.controller !== object.access.controller) managed.lastInput = NO_INPUT;
    object.access = access;
    managed.key = Number.isSafeInteger(handle + KEY_STEP) ? handle + KEY_STEP : managed.handle;
    const update = encodeBody(this.#update(managed));
    this.#sender.send({ type: "Restrict", handle, access, update });
    this.#markStreamed(managed);
  }

  emit(managed: Managed, payload: Uint8Array): number {
    const { ring } = managed.object;
    const events = [...ring.events, payload].slice(-Math.max(ring.capacity, 1));
    ring.events = newestWithin(events, RING_BYTES_MAX, 1);
    this.repeatStates();
    this.repeat(managed);
    this.#sender.send({ type: "Emit", handle: managed.key, payload });
    return ring.next++;
  }

  /** Stops managing the object. `last` is the message for the matcher, if it needs one. */
  drop(managed: Managed, cause: VastError, last?: "Remove" | "Release"): void {
    if (last === "Remove") {
      this.repeatStates();
      this.repeat(managed);
    }
    if (last) this.#sender.send({ type: last, handle: managed.key });
    this.#markStreamed(managed);
    this.byName.delete(managed.object.name);
    this.byHandle.delete(managed.handle);
    managed.stage = "gone";
    managed.cause = cause;
  }

  #markStreamed(managed: Managed): void {
    const { version, stateVersion } = managed.object;
    managed.streamed = { version, stateVersion };
    this.#dirty.delete(managed);
    this.#unrepeated.delete(managed);
    this.#unsure.delete(managed);
  }

  #update({ key, object, streamed }: Managed, repeatsState = false): Update {
    const { version, stateVersion, motion } = object;
    const state = repeatsState || stateVersion !== streamed.stateVersion ? object.state : undefined;
    return { type: "Update", key, version, stateVersion, motion, state };
  }

  /** Puts the newest version on the stream, unless it has been there. */
  repeat(managed: Managed): void {
    if (managed.object.version !== managed.streamed.version)
      this.#sender.send(this.#update(managed));
    this.#markStreamed(managed);
  }

  /** Before a reliable operation, so that it overtakes no change of state. */
  repeatStates(): void {
    for (const managed of this.#unsure.all()) this.repeat(managed);
  }

  repeatAll(): void {
    for (const managed of [...this.#unrepeated.keys(), ...this.#dirty]) this.repeat(managed);
  }

  /** Sends repeats and changes as far as the pace allows. The rest wait for the next turn. */
  turn(): void {
    const now = this.#clock.ownMs;
    for (const [managed, dueMs] of this.#unrepeated) {
      if (dueMs > now || !this.#sender.hasRoom || this.#sender.isCongested) break;
      this.#sender.noteMotion();
      this.repeat(managed);
    }
    for (const managed of this.#dirty) {
      if (!this.#sender.hasRoom) break;
      const { object, streamed } = managed;
      const isShort = object.state.length <= DATAGRAM_STATE_BYTES_MAX;
      const isStateStreamed = object.stateVersion === streamed.stateVersion;
      if (!isShort && !isStateStreamed && this.#sender.isCongested) continue;
      this.#sender.noteMotion();
      // The state's copy on the stream may be held up, and the update is of no use without it.
      const frame = this.#sender.encode(this.#update(managed, isShort && this.#sender.isHeldUp));
      if (!this.#sender.fitsDatagram(frame)) {
        this.repeat(managed);
        continue;
      }
      this.#sender.writeUnreliable(frame);
      this.#dirty.delete(managed);
      // A newer update puts off the repeat, unless the state has yet to go on the stream. Otherwise
      // an object that never stops would carry its state in every datagram.
      if (isStateStreamed) this.#unrepeated.delete(managed);
      if (!this.#unrepeated.has(managed)) this.#unrepeated.set(managed, now + REPEAT_AFTER_MS);
    }
  }

  restore(): void {
    for (const managed of this.byHandle.values()) this.#create(managed);
  }

  end(cause: VastError): void {
    for (const managed of this.byHandle.values()) this.drop(managed, cause);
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
