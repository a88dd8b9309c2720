// What the game passes to the client's methods, and what it gets back.

import type { Audience } from "./access.js";
import type { Area, Point } from "./geometry.js";
import type { ObjectChange } from "./managed.js";
import type { GameObject } from "./object.js";

/** Whether to accept an object that another client gives. `"judge"` makes each an `offer` event. */
export type Adopt = boolean | "judge" | ((object: GameObject, from: string) => boolean);

export interface ConnectOptions {
  /** Needed if the ticket lets its holder choose. */
  name?: string;
  /** Where the client starts. The origin by default. */
  at?: Point;
  /** Whether to accept objects that others give. By default only a `server` does. */
  adopts?: Adopt;
  /** How long to try, not counting a wait in a full cluster's queue. 10 s by default. */
  connectTimeoutMs?: number;
  /** How long to look for another matcher after a failure. 30 s by default. */
  resumeTimeoutMs?: number;
  /** How long an interaction or a handover waits for the other client. 5 s by default. */
  replyTimeoutMs?: number;
  /** Abandons the attempt. It has no effect once the client is connected. */
  signal?: AbortSignal;
}

export interface SubscribeOptions {
  /** The client gets its own publications too. */
  echo?: boolean;
}

export interface SendOptions {
  /**
   * Sends it reliably, in the background: all other traffic may overtake it, this client's own
   * included. Bulk publications and sends keep an order of their own.
   */
  bulk?: boolean;
}

export interface PublishOptions extends SendOptions {
  /** True by default. An unreliable one may be lost, but never follows a newer one on its channel. */
  reliable?: boolean;
  /** Only those subscribers get it that are in this. It cannot be `anywhere`. */
  audience?: Audience;
}

export interface WatchOptions {
  /** Only objects of these types. */
  types?: readonly string[];
  /** Only objects that servers manage, so that no player can pass off its own as the game's. */
  serversOnly?: boolean;
  /** An object leaves only this far outside the area, so that one on the edge does not flicker. */
  leaveMargin?: number;
  /** Every update within `fullRadius`. Pauses then grow to `sleepMaxMs` at `minRadius`. */
  falloff?: { fullRadius: number; minRadius: number; sleepMaxMs: number };
  /** The client sees the objects that it manages too. */
  echo?: boolean;
}

/** Limits all watches together. What is left out has no limit. */
export interface Budget {
  bytesPerSecond?: number;
  /** Only the nearest so many objects are in view. */
  nearest?: number;
}

/** An object is at the client's position, and exact, unless these say otherwise. */
export interface ObjectOptions extends ObjectChange {
  /** See `ManagedObject.threshold`. 0 by default. */
  threshold?: number;
  /** How many of its newest events a late watcher gets. 32 by default. */
  eventsKept?: number;
}

/** A group that is in both lists is removed. A client can be in 64. */
export interface GroupChange {
  add?: readonly string[];
  remove?: readonly string[];
}

/** A subscription or a watch that is in effect. */
export interface Standing {
  /** Changes the area, and resolves once that is in effect. On a failure the old one stays. */
  setArea(area: Area): Promise<void>;
  /** Resolves once nothing more arrives for it. */
  cancel(): Promise<void>;
}

/** What the cluster allows this client. docs/configuration.md describes each. */
export interface Limits {
  readonly payloadBytesMax: number;
  readonly subscriptionsMax: number;
  readonly channelsMax: number;
  readonly objectsMax: number;
  readonly objectBytesMax: number;
  readonly ringEventsMax: number;
  readonly polygonVerticesMax: number;
  readonly operationsPerSecondMax: number;
  readonly queueBytesMax: number;
}
