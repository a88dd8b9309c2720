// An object as a watcher sees it, and dead reckoning.

import { checkPoint, type Point, shifted, type Velocity } from "./geometry.js";
import { Received } from "./received.js";
import type { Motion } from "./wire/messages.js";

/** The jump that an update makes is spread over this long. */
const SMOOTHING_MS = 100;

/** The low 32 bits of the shared clock's milliseconds. */
export function stampOf(timeMs: number): number {
  return Math.floor(timeMs) >>> 0;
}

export function motionOf(at: Point, velocity: Velocity, nowMs: number): Motion {
  const { x, y, z = 0 } = checkPoint(velocity);
  const rounded = { x: Math.fround(x), y: Math.fround(y), z: Math.fround(z) };
  return { position: checkPoint(at), velocity: rounded, stamp: stampOf(nowMs) };
}

export function predict({ position, velocity, stamp }: Motion, timeMs: number): Point {
  const elapsedMs = ((stampOf(timeMs) - stamp) | 0) + (timeMs % 1);
  return shifted(position, velocity, elapsedMs / 1000);
}

/** @internal */
export type Version = Pick<GameObject, "name" | "manager" | "birth" | "version"> & {
  readonly motion: Motion;
  readonly state: Uint8Array;
};

/** One version of an object. It never changes: each update brings a new one. */
export class GameObject {
  /** `<owner>/<type>[/<id>]`. */
  readonly name: string;
  /** The client that writes it: the owner, until a handover. */
  readonly manager: string;
  /** Tells apart the objects that have had one name. */
  readonly birth: number;
  readonly version: number;
  /** Where it was when it was last sent. */
  readonly position: Point;
  readonly velocity: Velocity;
  readonly state: Received;
  readonly #motion: Motion;
  /** The drawn position minus this version's, when it arrived. `smoothedAt` fades it out. */
  readonly #jump: Point;
  readonly #arrivedMs: number;

  /** @internal */
  constructor(source: Version, nowMs: number, previous?: GameObject) {
    this.name = source.name;
    this.manager = source.manager;
    this.birth = source.birth;
    this.version = source.version;
    this.position = source.motion.position;
    this.velocity = source.motion.velocity;
    this.state =
      previous?.state.bytes === source.state ? previous.state : new Received(source.state);
    this.#motion = source.motion;
    this.#arrivedMs = nowMs;
    const predicted = this.predictedAt(nowMs);
    this.#jump = shifted(previous?.smoothedAt(nowMs) ?? predicted, predicted, -1);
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
    const left = 1 - (timeMs - this.#arrivedMs) / SMOOTHING_MS;
    return shifted(this.predictedAt(timeMs), this.#jump, Math.min(Math.max(left, 0), 1));
  }
}
