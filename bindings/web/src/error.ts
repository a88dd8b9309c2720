/** In the order of their numbers on the wire. */
export const ERROR_KINDS = [
  "invalid",
  "protocol",
  "ticket",
  "forbidden",
  "limit",
  "full",
  "replaced",
  "banned",
  "unavailable",
  "notFound",
  "unconfirmed",
  "timedOut",
  "refused",
  "closed",
  "other",
] as const;

/** The cause of an error. Later versions may add more. */
export type ErrorKind = (typeof ERROR_KINDS)[number];

/** What the SDK throws, rejects with, and puts into events. */
export class VastError extends Error {
  override readonly name = "VastError";

  constructor(
    readonly kind: ErrorKind,
    message: string,
  ) {
    super(message);
  }
}

/** The text of anything that was thrown. */
export function describe(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
