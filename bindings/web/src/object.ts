// An object as a watcher sees it, and dead reckoning.

import type { Access, Role } from "./access.js";
import { checkNumber } from "./checks.js";
import { checkPoint, type Point, shifted, type Velocity } from "./geometry.js";
import type { ObjectChange } from "./managed.js";
import { EXACT, precisionAfter } from "./precision.js";
import { Received } from "./received.js";
import { blend, checkRotation, type Rotation } from "./rotation.js";
import type { Motion } from "./wire/messages.js";

/** The jump that an update makes is spread over this long. */
const SMOOTHING_MS = 100;

/** The low 32 bits of the shared clock's milliseconds. */
export function stampOf(timeMs: number): number {
  return Math.floor(timeMs) >>> 0;
}

/** The checked motion after `change`. What that leaves out is as `known` has it at `nowMs`. */
export function motionAfter(
  known: Motion,
  change: ObjectChange,
  nowMs: number,
  lastInput = change.lastInput ?? 0,
): Motion {
  const { at, velocity, rotation, precision, rotationPrecision } = change;
  const { x, y, z = 0 } = checkPoint(velocity ?? known.velocity);
  return {
    position: checkPoint(at ?? predict(known, nowMs)),
    velocity: { x: Math.fround(x), y: Math.fround(y), z: Math.fround(z) },
    stamp: stampOf(nowMs),
    rotation: rotation ? checkRotation(rotation) : known.rotation,
    precision: precisionAfter(known.precision ?? EXACT, precision, rotationPrecision),
    input: checkNumber("an input", lastInput),
  };
}

export function predict({ position, velocity, stamp }: Motion, timeMs: number): Point {
  const elapsedMs = ((stampOf(timeMs) - stamp) | 0) + (timeMs % 1);
  return shifted(position, velocity, elapsedMs / 1000);
}

/** @internal */
export type Version = Pick<GameObject, "name" | "manager" | "birth" | "version"> & {
  readonly motion: Motion;
  readonly access: Access;
  readonly state: Uint8Array;
};

/** One version of an object. It never changes: each update brings a new one. */
export class GameObject {
  /** `<owner>/<type>[/<id>]`. */
  readonly name: string;
  /** The client that writes it: the owner, until a handover. */
  readonly manager: string;
  /** Its manager's. */
  readonly role: Role;
  /** Whether it is hidden from some clients. */
  readonly hasAudience: boolean;
  /** The client that may send it inputs. */
  readonly controller: string | undefined;
  /** For its controller: the number of the last input that this version holds the effect of, or 0. */
  readonly lastInput: number;
  /** Tells apart the objects that have had one name. */
  readonly birth: number;
  readonly version: number;
  /** Where it was when it was last sent. */
  readonly position: Point;
  readonly velocity: Velocity;
  /** How its manager last turned it, if ever. */
  readonly rotation: Rotation | undefined;
  readonly state: Received;
  readonly #motion: Motion;
  /** The drawn position minus this version's, when it arrived. `smoothedAt` fades it out. */
  readonly #jump: Point;
  /** The rotation that was drawn then, if it had one. */
  readonly #drawnRotation: Rotation | undefined;
  readonly #arrivedMs: number;

  /** @internal */
  constructor(source: Version, nowMs: number, previous?: GameObject) {
    this.name = source.name;
    this.manager = source.manager;
    this.role = source.access.role;
    this.hasAudience = source.access.audience !== undefined;
    this.controller = source.access.controller;
    this.lastInput = source.motion.input ?? 0;
    this.birth = source.birth;
    this.version = source.version;
    this.position = source.motion.position;
    this.velocity = source.motion.velocity;
    this.rotation = source.motion.rotation;
    this.state =
      previous?.state.bytes === source.state ? previous.state : new Received(source.state);
    this.#motion = source.motion;
    this.#arrivedMs = nowMs;
    const predicted = this.predictedAt(nowMs);
    this.#jump = shifted(previous?.smoothedAt(nowMs) ?? predicted, predicted, -1);
    this.#drawnRotation = previous?.smoothedRotationAt(nowMs);
  }

  get owner(): string {
    return this.name.split("/")[0] ?? "";
  }

  get type(): string {
    return this.name.split("/")[1] ?? "";
  }

  get id(): string | undefined {
    return this.name.split("/")[2];
  }

  /** Where its velocity has taken it by `timeMs` of `Client.now()`. */
  predictedAt(timeMs: number): Point {
    return predict(this.#motion, timeMs);
  }

  /** The same, with the jump of each update spread over 100 ms. */
  smoothedAt(timeMs: number): Point {
    return shifted(this.predictedAt(timeMs), this.#jump, this.#smoothingLeft(timeMs));
  }

  /** How to turn it for drawing: each update's turn is spread over 100 ms, the short way round. */
  smoothedRotationAt(timeMs: number): Rotation | undefined {
    if (!this.rotation || !this.#drawnRotation) return this.rotation;
    return blend(this.#drawnRotation, this.rotation, this.#smoothingLeft(timeMs));
  }

  /** From 1, when this version arrived, down to 0. */
  #smoothingLeft(timeMs: number): number {
    return Math.min(Math.max(1 - (timeMs - this.#arrivedMs) / SMOOTHING_MS, 0), 1);
  }
}
