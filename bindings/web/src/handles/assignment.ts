// What a server does to another client, from the game's arguments to a request.

import { checkGroups } from "../access.js";
import { checkClientName, checkLimit, checkObjectName, checkPayload } from "../checks.js";
import { ASSIGNMENT } from "../engine/sending/assignments.js";
import type { Session } from "../engine/session.js";
import { VastError } from "../error.js";
import type { GroupChange } from "../options.js";
import { checkServer } from "../rights.js";
import type { Assignment } from "../wire/messages.js";

const GROUPS_MAX = 64;
const REASON_BYTES_MAX = 1024;

function assign(
  session: Session,
  client: string,
  verb: string,
  make: () => Assignment,
): Promise<void> {
  return session.request((settled) => {
    checkServer(session.welcome, verb);
    const assignment = make();
    checkClientName(client);
    session.checkEnforceable(ASSIGNMENT);
    session.checkRoom();
    session.assignments.send(client, assignment, settled);
  });
}

export function group(session: Session, client: string, change: GroupChange): Promise<void> {
  return assign(session, client, "change a client's groups", () => {
    const [add, remove] = [checkGroups(change.add), checkGroups(change.remove)];
    checkLimit("groups of a client", Math.max(add.length, remove.length), GROUPS_MAX);
    return { type: "Groups", add, remove };
  });
}

export function attach(
  session: Session,
  client: string,
  object: string | { name: string },
): Promise<void> {
  return assign(session, client, "attach a client", () => {
    return { type: "Attach", object: checkObjectName(object) };
  });
}

export function detach(session: Session, client: string): Promise<void> {
  return assign(session, client, "attach a client", () => ({ type: "Attach", object: undefined }));
}

export function disconnect(session: Session, client: string, reason: string): Promise<void> {
  return assign(session, client, "disconnect a client", () => {
    if (typeof reason !== "string") throw new VastError("invalid", "the reason must be a string");
    checkPayload(reason, REASON_BYTES_MAX, "bytes of a reason");
    return { type: "Disconnect", reason };
  });
}
