// A ticket's rights. Matchers enforce them: these checks only refuse a call early, in the same words.

import type { Access } from "./access.js";
import { VastError } from "./error.js";
import { reachOf, type Shape } from "./geometry.js";
import type { Welcome } from "./wire/messages.js";

/** The claim of each right, and what it lists. */
const RIGHTS = {
  publish: ["publish", "the channel"],
  subscribe: ["subscribe", "the channel"],
  sendTo: ["send_to", "the client"],
  create: ["create", "the type"],
} as const;

function forbidden(message: string): VastError {
  return new VastError("forbidden", message);
}

function tethered(consequence: string): VastError {
  return forbidden(`the ticket is \`tethered\`, ${consequence}`);
}

export function isTethered({ rights }: Welcome): boolean {
  return rights?.isTethered ?? false;
}

/** Returns `value`. */
export function checkRight({ rights }: Welcome, right: keyof typeof RIGHTS, value: string): string {
  const matches = (pattern: string): boolean =>
    pattern.endsWith("*") ? value.startsWith(pattern.slice(0, -1)) : value === pattern;
  if (rights?.[right]?.some(matches) ?? true) return value;
  const [claim, what] = RIGHTS[right];
  throw forbidden(`the ticket lacks the right \`${claim}\` for ${what} ${JSON.stringify(value)}`);
}

export function checkServer({ grants }: Welcome, verb: string): void {
  if (grants.role === "server") return;
  throw forbidden(`only a ticket with the role \`server\` may ${verb}`);
}

export function checkMove(welcome: Welcome): void {
  if (!isTethered(welcome)) return;
  throw tethered("so only a server can move the client, by attaching it to an object");
}

export function checkAccess(welcome: Welcome, { audience }: Access): void {
  const isLimited = welcome.grants.extentMax !== undefined || isTethered(welcome);
  if (!audience?.isAnywhere || !isLimited) return;
  throw forbidden("a ticket with `extent_max` or `tethered` cannot show an object at any distance");
}

/** Refuses an area of a tethered client that, grown by `margin`, reaches further than that may. */
export function checkTether(welcome: Welcome, area: Shape, follows: boolean, margin = 0): void {
  if (!isTethered(welcome)) return;
  if (!follows) throw tethered("so every area must follow the client");
  const { extentMax = Infinity } = welcome.grants;
  const reach = reachOf(area) + margin;
  // Rounding must not refuse an area of just the allowed size.
  if (2 * reach <= extentMax * (1 + 1e-9) + 1e-4) return;
  const allowed = `half of its \`extent_max\` of ${extentMax} from the client`;
  throw tethered(`so an area may reach ${allowed}, not ${reach.toFixed(0)}`);
}
