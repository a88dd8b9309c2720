// The objects in view. Each gives one enter, updates with rising versions, and one leave.

import type { Access, Role } from "../../access.js";
import { GameObject } from "../../object.js";
import { Received } from "../../received.js";
import type { Update } from "../../wire/hot.js";
import { type Down, type FullObject, objectOf, type Of } from "../../wire/messages.js";
import { Recent } from "../recent.js";
import type { Clock } from "../route/clock.js";
import type { Events } from "./events.js";

const REMEMBERED = 65_536;

interface View {
  object: GameObject;
  /** None until it has entered on the present connection. */
  alias: number | undefined;
  term: number;
  access: Access;
  stateVersion: number;
  /** The number of the next event wanted. */
  floor: number;
}

/** A player cannot hide what it has given to a server behind a later object of that name. */
function isOutranked({ birth, access }: FullObject, other: { birth: number; role: Role }): boolean {
  return birth < other.birth && (access.role !== "server" || other.role === "server");
}

export class Views {
  /** The newest version of each object in view, by name. */
  readonly objects = new Map<string, GameObject>();
  readonly #events: Events;
  readonly #clock: Clock;
  readonly #byName = new Map<string, View>();
  readonly #byAlias = new Map<number, View>();
  /**
   * The birth and term of removed objects, so that a late `Enter` cannot bring one back. A later
   * term can: the giver of a failed handover takes back an object that the receiver has removed.
   */
  readonly #tombstones = new Recent<{ birth: number; term: number; role: Role }>(REMEMBERED);
  /** The floors of objects out of view. One that the game has set has no `birth`, and fits any. */
  readonly #floors = new Recent<{ birth?: number; floor: number }>(REMEMBERED);

  constructor(events: Events, clock: Clock) {
    this.#events = events;
    this.#clock = clock;
  }

  onEnter(enter: Of<Down, "Enter">): void {
    const { alias } = enter;
    const object = objectOf(enter);
    const { name, birth, term, version, ring } = object;
    let view = this.#byName.get(name);
    if (this.#wasRemoved(object) || (view && isOutranked(object, view.object))) return;
    if (
      view &&
      (birth !== view.object.birth || (term > view.term && version < view.object.version))
    ) {
      this.#leave(view, birth !== view.object.birth);
      view = undefined;
    }
    if (!view) {
      view = this.#enter(object);
    } else if (version > view.object.version || term > view.term) {
      view.term = term;
      view.access = object.access;
      view.stateVersion = object.stateVersion;
      const newer = new GameObject(object, this.#clock.sharedMs, view.object);
      if (version > view.object.version) this.#show(view, "update", newer);
      else this.#keep(view, newer);
    }
    if (view.alias !== undefined) this.#byAlias.delete(view.alias);
    view.alias = alias;
    this.#byAlias.set(alias, view);
    const first = ring.next - ring.events.length;
    for (const [index, payload] of ring.events.entries()) this.#emit(view, first + index, payload);
  }

  #wasRemoved(object: FullObject): boolean {
    const last = this.#tombstones.get(object.name);
    if (last === undefined) return false;
    return object.birth === last.birth ? object.term <= last.term : isOutranked(object, last);
  }

  #enter(source: FullObject): View {
    const { name, birth, term, access, stateVersion, ring } = source;
    const kept = this.#floors.get(name);
    const isForIt = kept && (kept.birth ?? birth) === birth;
    const floor = isForIt ? kept.floor : ring.next - ring.events.length;
    const object = new GameObject(source, this.#clock.sharedMs);
    const view = { object, alias: undefined, term, access, stateVersion, floor };
    this.#byName.set(name, view);
    this.#show(view, "enter", object);
    return view;
  }

  #keep(view: View, object: GameObject): void {
    view.object = object;
    // The map changes in step with the events, so a handler never finds a version it has yet to get.
    this.#events.later(() => this.objects.set(object.name, object));
  }

  #show(view: View, type: "enter" | "update", object: GameObject): void {
    this.#keep(view, object);
    this.#events.push(type, object);
  }

  onUpdate({ key, version, stateVersion, motion, state }: Update): void {
    const view = this.#byAlias.get(key);
    if (!view || version <= view.object.version) return;
    if (!state && stateVersion !== view.stateVersion) return;
    const { name, manager, birth } = view.object;
    const isNew = state && stateVersion !== view.stateVersion;
    const bytes = isNew ? state.slice() : view.object.state.bytes;
    const source = { name, manager, birth, version, motion, access: view.access, state: bytes };
    view.stateVersion = stateVersion;
    this.#show(view, "update", new GameObject(source, this.#clock.sharedMs, view.object));
  }

  onEvent({ alias, number, payload }: Of<Down, "Event">): void {
    const view = this.#byAlias.get(alias);
    if (view) this.#emit(view, number, payload);
  }

  #emit(view: View, number: number, payload: Uint8Array): void {
    if (number < view.floor) return;
    if (number > view.floor) {
      this.#events.push("skipped", { object: view.object, from: view.floor, to: number });
    }
    view.floor = number + 1;
    const event = Object.assign(new Received(payload), { object: view.object, number });
    this.#events.push("emitted", event);
  }

  onLeave({ alias, removed }: Of<Down, "Leave">): void {
    const view = this.#byAlias.get(alias);
    if (view) this.#leave(view, removed);
  }

  #leave({ object, alias, term, floor }: View, removed: boolean): void {
    const { name, birth, role } = object;
    this.#byName.delete(name);
    if (alias !== undefined) this.#byAlias.delete(alias);
    if (removed) this.#tombstones.set(name, { birth, term, role });
    this.#floors.set(name, { birth, floor });
    this.#events.later(() => this.objects.delete(name));
    this.#events.push("leave", { object, removed });
  }

  /** After a handoff or a resume: objects that have not entered again are out of view. */
  onSynced(): void {
    for (const view of this.#byName.values())
      if (view.alias === undefined) this.#leave(view, false);
  }

  onNewConnection(): void {
    for (const view of this.#byAlias.values()) view.alias = undefined;
    this.#byAlias.clear();
  }

  /** The newest version, which the game may have yet to be told of. */
  find(name: string): GameObject | undefined {
    return this.#byName.get(name)?.object;
  }

  setFloor(name: string, floor: number): void {
    const view = this.#byName.get(name);
    if (view) view.floor = floor;
    else this.#floors.set(name, { floor });
  }
}
