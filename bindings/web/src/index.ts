export type { Audience, LeaveCause, Role } from "./access.js";
export type { Payload } from "./checks.js";
export type { Client } from "./client.js";
export { connect } from "./connect.js";
export { type ErrorKind, VastError } from "./error.js";
export type {
  ClientEvents,
  Direct,
  Emitted,
  Input,
  Interaction,
  Message,
  Offer,
} from "./events.js";
export { Area, type Point, type Velocity } from "./geometry.js";
export type { ManagedObject, ObjectChange } from "./managed.js";
export type { GameObject } from "./object.js";
export type * from "./options.js";
export { Prediction } from "./prediction.js";
export type { Received } from "./received.js";
export type { Rotation } from "./rotation.js";
export { Timeline } from "./timeline.js";
