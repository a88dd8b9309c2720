// The game's handle on an object that it manages.

import { type Access, accessAfter, RESTRICTION } from "../access.js";
import { checkClientName, checkPayload, type Payload } from "../checks.js";
import type { Managed } from "../engine/sending/owned.js";
import type { Session } from "../engine/session.js";
import { VastError } from "../error.js";
import { checkDistance, distance, type Point, type Velocity } from "../geometry.js";
import type { ManagedObject, ObjectChange } from "../managed.js";
import { motionAfter, predict } from "../object.js";
import { isSamePrecision } from "../precision.js";
import { Received } from "../received.js";
import { checkAccess, checkRight } from "../rights.js";
import { isSameRotation, type Rotation } from "../rotation.js";
import { areEqual } from "../wire/bytes.js";

/** Matchers place an object where it was last sent, so a moving one is sent this often. */
const REFRESH_MS = 1000;

const handles = new WeakMap<Managed, ManagedObject>();

/** The same handle each time, so that a game can compare handles or use them as keys. */
export function handleOf(session: Session, managed: Managed): ManagedObject {
  const handle = handles.get(managed) ?? new ObjectHandle(session, managed);
  handles.set(managed, handle);
  return handle;
}

/** `known` after `change`, if this client may give an object that access. */
export function checkAccessAfter(session: Session, known: Access, change: ObjectChange): Access {
  const access = accessAfter(known, change);
  if (change.audience ?? change.controller) session.checkEnforceable(RESTRICTION);
  if (access !== known) checkAccess(session.welcome, access);
  return access;
}

class ObjectHandle implements ManagedObject {
  readonly #session: Session;
  readonly #managed: Managed;
  #threshold = 0;

  constructor(session: Session, managed: Managed) {
    this.#session = session;
    this.#managed = managed;
  }

  get name(): string {
    return this.#managed.object.name;
  }

  get version(): number {
    return this.#managed.object.version;
  }

  get position(): Point {
    return this.#managed.object.motion.position;
  }

  get velocity(): Velocity {
    return this.#managed.object.motion.velocity;
  }

  get rotation(): Rotation | undefined {
    return this.#managed.object.motion.rotation;
  }

  get state(): Received {
    return new Received(this.#managed.object.state.slice());
  }

  get controller(): string | undefined {
    return this.#managed.object.access.controller;
  }

  get isManaged(): boolean {
    return this.#managed.stage !== "gone";
  }

  get threshold(): number {
    return this.#threshold;
  }

  set threshold(units: number) {
    this.#threshold = checkDistance("the threshold", units);
  }

  #checkWritable(): void {
    this.#session.checkOpen();
    const { stage, cause } = this.#managed;
    if (cause) throw new VastError(cause.kind, cause.message);
    if (stage === "live") return;
    throw new VastError("unavailable", `${this.name} is changing hands; await its \`give\``);
  }

  update(change: ObjectChange): boolean {
    this.#checkWritable();
    const { state } = change;
    const { clock, owned, limits } = this.#session;
    const { motion: old, state: oldState, access: oldAccess } = this.#managed.object;
    const access = checkAccessAfter(this.#session, oldAccess, change);
    const isSameController = access.controller === oldAccess.controller;
    const { lastInput = isSameController ? this.#managed.lastInput.number : 0 } = change;
    const now = clock.sharedMs;
    const predicted = predict(old, now);
    const motion = motionAfter(old, change, now, lastInput);
    const bytes = state === undefined ? oldState : checkPayload(state, limits.payloadBytesMax);
    const hasNewState = bytes !== oldState && !areEqual(bytes, oldState);
    const isMoving = distance(old.velocity, { x: 0, y: 0 }) > 0;
    const isPredictable =
      !hasNewState &&
      access === oldAccess &&
      lastInput === (old.input ?? 0) &&
      distance(motion.velocity, old.velocity) === 0 &&
      isSameRotation(motion.rotation, old.rotation) &&
      isSamePrecision(motion.precision, old.precision) &&
      (motion.position.z === undefined) === (predicted.z === undefined) &&
      distance(motion.position, predicted) <= this.#threshold &&
      !(isMoving && ((motion.stamp - old.stamp) | 0) >= REFRESH_MS);
    if (isPredictable) return false;
    owned.change(this.#managed, motion, hasNewState ? bytes.slice() : undefined);
    if (access !== oldAccess) owned.restrict(this.#managed, access);
    return true;
  }

  emit(payload: Payload): number {
    this.#checkWritable();
    const bytes = checkPayload(payload, this.#session.limits.payloadBytesMax);
    this.#session.checkRoom();
    return this.#session.owned.emit(this.#managed, bytes.slice());
  }

  remove(): void {
    if (!this.isManaged) return;
    this.#checkWritable();
    const cause = new VastError("notFound", `${this.name} has been removed`);
    this.#session.owned.drop(this.#managed, cause, "Remove");
  }

  give(to: string): Promise<void> {
    return this.#session.request((settled) => {
      checkRight(this.#session.welcome, "sendTo", checkClientName(to));
      this.#checkWritable();
      if (to === this.#session.welcome.name) {
        throw new VastError("invalid", `${to} already manages ${this.name}`);
      }
      this.#session.peers.handovers.give(this.#managed, to, settled);
    });
  }
}
