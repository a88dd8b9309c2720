// What a client tells the game.

import type { LeaveCause, Role } from "./access.js";
import type { Payload } from "./checks.js";
import type { VastError } from "./error.js";
import type { ManagedObject } from "./managed.js";
import type { GameObject } from "./object.js";
import type { Standing } from "./options.js";
import { Received } from "./received.js";

/** A publication. */
export class Message extends Received {
  /** @internal */
  constructor(
    bytes: Uint8Array,
    readonly from: string,
    readonly channel: string,
    readonly reliable: boolean,
    /** The publisher's. */
    readonly role: Role,
  ) {
    super(bytes);
  }
}

/** A send by name. */
export interface Direct extends Received {
  readonly from: string;
  readonly role: Role;
}

/** An event of an object's stream. */
export interface Emitted extends Received {
  readonly object: GameObject;
  /** Counted from 0 for each object. */
  readonly number: number;
}

/** A request about an object that this client manages. Only the first answer counts. */
export interface Interaction extends Received {
  readonly from: string;
  readonly role: Role;
  readonly object: ManagedObject;
  readonly command: string;
  reply(payload?: Payload): void;
  refuse(reason: string): void;
}

/** What the controller of an object has sent to its manager. */
export interface Input extends Received {
  readonly from: string;
  readonly object: ManagedObject;
  /** Rises with each input for the object, unless the controller has logged in anew. */
  readonly number: number;
}

/** An object that another client wants to give. Only the first answer counts. */
export interface Offer {
  readonly from: string;
  readonly role: Role;
  /** As it would be adopted. All of it but the name is as the giver says. */
  readonly object: GameObject;
  /** `adopted` follows, unless the giver has stopped waiting. Throws if there is no longer room. */
  accept(): void;
  /** Makes the giver's `give` fail as `refused`, with `reason` as the message. */
  decline(reason: string): void;
}

/** What `Client.on` can listen to. Later versions may add more. */
export interface ClientEvents {
  message: Message;
  direct: Direct;
  /** An object has come into view, with its full state. */
  enter: GameObject;
  update: GameObject;
  /** `removed` is set if the object has ended, and not just gone out of view. */
  leave: { readonly object: GameObject; readonly removed: boolean };
  /**
   * All that was in a watch's area when the watch, or its new area, took effect has entered. Like
   * those enters, it can come before the game has been given the `watch`.
   */
  watched: { readonly watch: Standing };
  emitted: Emitted;
  /** The events numbered `from` up to, and not including, `to` were too old for the object to keep. */
  skipped: { readonly object: GameObject; readonly from: number; readonly to: number };
  /** Without a handler, every interaction is refused. */
  interaction: Interaction;
  /** Comes in order and at most once. The object's next update confirms it to the controller. */
  input: Input;
  /** Only with `adopts: "judge"`. Without a handler, every offer is declined. */
  offer: Offer;
  /** Another client, which has this `role`, has given this one an object. */
  adopted: { readonly object: ManagedObject; readonly from: string } & { readonly role: Role };
  /** The client no longer manages the object, though it neither removed it nor gave it away. */
  revoked: { readonly object: ManagedObject; readonly error: VastError };
  /** An operation without a promise was not performed. `number` is what the send returned. */
  rejected: { readonly number: number | undefined; readonly error: VastError };
  /** Another client is in the game. Only a server that has called `presence` is told. */
  joined: { readonly name: string; readonly role: Role; readonly groups: readonly string[] };
  /** It is no longer. */
  left: { readonly name: string; readonly cause: LeaveCause };
  /** Reliable messages may have been lost before this point. */
  gap: undefined;
  /** Another matcher now serves the client. Nothing needs doing. */
  handoff: { readonly matcher: number };
  /** The last event. Its kind is `closed` after `leave`, and when the page is left. */
  closed: VastError;
}
