// Who may see an object or a publication, and who may steer an object.

import { checkClientName, checkLimit, checkName } from "./checks.js";
import { VastError } from "./error.js";

const MEMBERS_MAX = 256;

/** What kind of program a client is, as the cluster knows it. */
export type Role = "player" | "server";

/** In the order of their numbers on the wire. */
export const LEAVE_CAUSES = ["left", "replaced", "kicked", "lost"] as const;

/** Why a client is no longer there. Later versions may add more. */
export type LeaveCause = (typeof LEAVE_CAUSES)[number];

/**
 * The clients that get an object or a publication, besides servers and its writer. Others are sent
 * no byte of it. It holds at most 256 names and groups, and `{}` is no player at all.
 */
export interface Audience {
  readonly names?: readonly string[];
  readonly groups?: readonly string[];
  /** They see the object at any distance, through any watch that takes its type. */
  readonly anywhere?: boolean;
}

/** An audience as it travels. */
export interface Members {
  readonly names: readonly string[];
  readonly groups: readonly string[];
  readonly isAnywhere: boolean;
}

export interface Access {
  /** That of the object's manager. */
  readonly role: Role;
  readonly audience: Members | undefined;
  readonly controller: string | undefined;
}

/** That of an object of which nothing else is said. */
export const PLAIN: Access = { role: "player", audience: undefined, controller: undefined };

/** Whether a matcher of the first revision would fail to uphold it. */
export function isRestricted({ audience, controller }: Access): boolean {
  return audience !== undefined || controller !== undefined;
}

export function isPlain(access: Access): boolean {
  return access.role === "player" && !isRestricted(access);
}

/** As it is sent. The matcher, or the receiver of an offer, sets the role itself. */
export function withoutRole(access: Access): Access {
  return { ...access, role: PLAIN.role };
}

export function checkGroups(groups: readonly string[] = []): string[] {
  return checkList("groups", groups).map((group) => checkName("group", group));
}

function checkList(what: string, list: readonly string[]): readonly string[] {
  const isList: boolean = Array.isArray(list);
  if (isList) return list;
  throw new VastError("invalid", `${what} must be an array, not ${JSON.stringify(list)}`);
}

/** The lists are sorted, so that the same audience in another order is no change. */
export function checkAudience(audience: Audience): Members {
  if (Object.prototype.toString.call(audience) !== "[object Object]") {
    throw new VastError("invalid", "an audience is an object such as `{ names, groups }`");
  }
  const sorted = (list: readonly string[]): string[] => [...new Set(list)].sort();
  const names = sorted(checkList("names", audience.names ?? []).map(checkClientName));
  const groups = sorted(checkGroups(audience.groups));
  checkLimit("names and groups of an audience", names.length + groups.length, MEMBERS_MAX);
  return { names, groups, isAnywhere: audience.anywhere ?? false };
}

/** The checked access after a change. It is `known` itself if that makes no difference. */
export function accessAfter(
  known: Access,
  change: { audience?: Audience | null; controller?: string | null },
): Access {
  if (change.audience === undefined && change.controller === undefined) return known;
  const audience = after(known.audience, change.audience, checkAudience);
  const controller = after(known.controller, change.controller, checkClientName);
  const isSame =
    controller === known.controller && JSON.stringify(audience) === JSON.stringify(known.audience);
  return isSame ? known : { role: known.role, audience, controller };
}

function after<T, U>(
  known: U | undefined,
  given: T | null | undefined,
  check: (given: T) => U,
): U | undefined {
  if (given === undefined) return known;
  return given === null ? undefined : check(given);
}

/** What a refusal calls a restricted access. */
export const RESTRICTION = "an audience or a controller";

/** The refusal of something that the client's matcher would ignore. */
export function unenforceable(what: string): VastError {
  const cause = "while a server of release 0.1.0 is in the cluster; upgrade every server";
  return new VastError("forbidden", `${what} cannot be enforced ${cause}`);
}
