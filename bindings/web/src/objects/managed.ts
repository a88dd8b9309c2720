// The game's handle on an object that it manages.

import { checkClientName, checkPayload, type Payload } from "../checks.js";
import { VastError } from "../error.js";
import { Received } from "../events.js";
import { checkDistance, checkPoint, distance, type Point, type Velocity } from "../geometry.js";
import type { Session } from "../session/session.js";
import { areEqual } from "../wire/bytes.js";
import type { Motion } from "../wire/messages.js";
import { predict, stampOf } from "./object.js";
import type { Holding } from "./owned.js";

/** Matchers place an object where it was last sent, so a moving one is sent this often. */
const REFRESH_MS = 1000;

/** What is left out stays as it is. An object keeps moving until its velocity is set to zero. */
export interface ObjectChange {
  at?: Point;
  velocity?: Velocity;
  state?: Payload;
}

/** An object that this client writes. Its methods throw once it is no longer `isManaged`. */
export interface ManagedObject {
  /** `<owner>/<type>[/<id>]`. */
  readonly name: string;
  readonly version: number;
  /** As last sent. */
  readonly position: Point;
  readonly velocity: Velocity;
  readonly state: Received;
  /** False once it has been removed, given away or revoked, or the session has ended. */
  readonly isManaged: boolean;
  /** How far watchers' predictions may be off before a change of position is sent. */
  threshold: number;
  /** Makes a new version, unless watchers can predict the change. Returns whether it did. */
  update(change: ObjectChange): boolean;
  /** Appends to the object's ordered stream of events, and returns the event's number. */
  emit(payload: Payload): number;
  /** Ends the object for everyone. Does nothing if it is no longer managed. */
  remove(): void;
  /** Makes another client the manager. Meanwhile it cannot be written; on a failure it stays. */
  give(to: string): Promise<void>;
}

export function motionOf(at: Point, velocity: Velocity, nowMs: number): Motion {
  const { x, y, z = 0 } = checkPoint(velocity);
  const rounded = { x: Math.fround(x), y: Math.fround(y), z: Math.fround(z) };
  return { position: checkPoint(at), velocity: rounded, stamp: stampOf(nowMs) };
}

export class Face implements ManagedObject {
  readonly #session: Session;
  readonly #holding: Holding;
  #threshold = 0;

  constructor(session: Session, holding: Holding) {
    this.#session = session;
    this.#holding = holding;
  }

  get name(): string {
    return this.#holding.object.name;
  }

  get version(): number {
    return this.#holding.object.version;
  }

  get position(): Point {
    return this.#holding.object.motion.position;
  }

  get velocity(): Velocity {
    return this.#holding.object.motion.velocity;
  }

  get state(): Received {
    return new Received(this.#holding.object.state.slice());
  }

  get isManaged(): boolean {
    return this.#holding.stage !== "gone";
  }

  get threshold(): number {
    return this.#threshold;
  }

  set threshold(units: number) {
    this.#threshold = checkDistance("the threshold", units);
  }

  #checkWritable(): void {
    this.#session.checkOpen();
    const { stage, cause } = this.#holding;
    if (cause) throw new VastError(cause.kind, cause.message);
    if (stage === "live") return;
    throw new VastError("unavailable", `${this.name} is changing hands; await its \`give\``);
  }

  update({ at, velocity, state }: ObjectChange): boolean {
    this.#checkWritable();
    const { clock, owned, limits } = this.#session;
    const { motion: old, state: oldState } = this.#holding.object;
    const now = clock.sharedMs;
    const predicted = predict(old, now);
    const motion = motionOf(at ?? predicted, velocity ?? old.velocity, now);
    const bytes = state === undefined ? oldState : checkPayload(state, limits.payloadBytesMax);
    const hasNewState = bytes !== oldState && !areEqual(bytes, oldState);
    const isMoving = distance(old.velocity, { x: 0, y: 0 }) > 0;
    const isPredictable =
      !hasNewState &&
      distance(motion.velocity, old.velocity) === 0 &&
      (motion.position.z === undefined) === (predicted.z === undefined) &&
      distance(motion.position, predicted) <= this.#threshold &&
      !(isMoving && ((motion.stamp - old.stamp) | 0) >= REFRESH_MS);
    if (!isPredictable)
      owned.change(this.#holding, motion, hasNewState ? bytes.slice() : undefined);
    return !isPredictable;
  }

  emit(payload: Payload): number {
    this.#checkWritable();
    const bytes = checkPayload(payload, this.#session.limits.payloadBytesMax);
    this.#session.checkRoom();
    return this.#session.owned.emit(this.#holding, bytes.slice());
  }

  remove(): void {
    if (!this.isManaged) return;
    this.#checkWritable();
    const cause = new VastError("notFound", `${this.name} has been removed`);
    this.#session.owned.drop(this.#holding, cause, "Remove");
  }

  give(to: string): Promise<void> {
    return this.#session.request((settled) => {
      this.#checkWritable();
      if (checkClientName(to) === this.#session.welcome.name) {
        throw new VastError("invalid", `${to} already manages ${this.name}`);
      }
      this.#session.handovers.give(this.#holding, to, settled);
    });
  }
}
