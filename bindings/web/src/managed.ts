// An object as its manager sees it.

import type { Audience } from "./access.js";
import type { Payload } from "./checks.js";
import type { Point, Velocity } from "./geometry.js";
import type { Received } from "./received.js";
import type { Rotation } from "./rotation.js";

/** What is left out stays as it is. An object keeps moving until its velocity is set to zero. */
export interface ObjectChange {
  at?: Point;
  velocity?: Velocity;
  rotation?: Rotation;
  /**
   * Lets watchers get each coordinate, and each part of the velocity, to within this, which takes
   * far fewer bytes. From 1e-6 to 1e6, or 0 to be exact again.
   */
  precision?: number;
  /** The same for each part of the rotation, from 1e-5 to 0.1. It counts only beside a `precision`. */
  rotationPrecision?: number;
  state?: Payload;
  /** Only these see the object, from this very version on. `null` shows it to everyone again. */
  audience?: Audience | null;
  /** The client that may send it inputs, or `null` for none. */
  controller?: string | null;
  /**
   * The number of the last input that this version holds the effect of. By default it is that of
   * the last `input` event, so only a game that keeps inputs for later ticks needs this.
   */
  lastInput?: number;
}

/** An object that this client writes. Its methods throw once it is no longer `isManaged`. */
export interface ManagedObject {
  /** `<owner>/<type>[/<id>]`. */
  readonly name: string;
  readonly version: number;
  /** As last sent. */
  readonly position: Point;
  readonly velocity: Velocity;
  readonly rotation: Rotation | undefined;
  readonly state: Received;
  readonly controller: string | undefined;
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
