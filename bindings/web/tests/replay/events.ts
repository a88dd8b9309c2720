// From the client's events to a conversation's.

import type { Client, GameObject, Point, Role, Standing, VastError } from "#sdk/index.js";

import type { Event } from "./format.js";

/** Only a refusal's text is the same in both SDKs. */
export function describeError({ kind, message }: VastError): string {
  return kind === "refused" ? `${kind} ${message}` : kind;
}

function placeOf({ x, y, z }: Point): number[] {
  return z === undefined ? [x, y] : [x, y, z];
}

/** That of a player is left out. */
function roleOf({ role }: { role: Role }): { role?: Role } {
  return role === "player" ? {} : { role };
}

function describeObject(object: GameObject): Record<string, unknown> {
  const { name, birth, manager, version, rotation } = object;
  const [at, velocity] = [placeOf(object.position), placeOf(object.velocity)];
  const turn = rotation && { rotation: [rotation.x, rotation.y, rotation.z, rotation.w] };
  const { hasAudience, controller, lastInput } = object;
  const access = {
    ...roleOf(object),
    ...(hasAudience && { has_audience: true }),
    ...(controller && { controller }),
    ...(lastInput && { last_input: lastInput }),
  };
  const state = object.state.text();
  return { name, birth, manager, version, at, velocity, ...turn, state, ...access };
}

/** `sends` has the call that returned each number of a send, and `callOf` finds that of a watch. */
export function listen(
  client: Client,
  sends: ReadonlyMap<number, number>,
  callOf: (watch: Standing) => number | undefined,
  tell: (event: Event) => void,
): void {
  client.on("message", (message) => {
    const { from, channel, reliable } = message;
    tell({ message: { from, channel, reliable, payload: message.text(), ...roleOf(message) } });
  });
  client.on("direct", (direct) => {
    tell({ direct: { from: direct.from, payload: direct.text(), ...roleOf(direct) } });
  });
  client.on("enter", (object) => tell({ enter: describeObject(object) }));
  client.on("update", (object) => tell({ update: describeObject(object) }));
  client.on("leave", ({ object, removed }) => {
    tell({ leave: { object: object.name, version: object.version, removed } });
  });
  client.on("watched", ({ watch }) => {
    // The watch's promise may not have been handled yet, so this is looked up when it is compared.
    tell({
      watched: {
        get of() {
          return callOf(watch);
        },
      },
    });
  });
  client.on("emitted", (event) => {
    tell({ emitted: { object: event.object.name, number: event.number, payload: event.text() } });
  });
  client.on("skipped", ({ object, from, to }) =>
    tell({ skipped: { object: object.name, from, to } }),
  );
  client.on("interaction", (ask) => {
    const { from, command } = ask;
    const object = ask.object.name;
    tell({ interaction: { from, object, command, payload: ask.text(), ...roleOf(ask) } });
  });
  client.on("input", (input) => {
    const { from, number } = input;
    tell({ input: { from, object: input.object.name, number, payload: input.text() } });
  });
  client.on("offer", (offer) => {
    tell({ offer: { from: offer.from, object: describeObject(offer.object), ...roleOf(offer) } });
  });
  client.on("adopted", ({ object: { name, version, state }, from, role }) => {
    tell({ adopted: { object: name, from, version, state: state.text(), ...roleOf({ role }) } });
  });
  client.on("joined", ({ name, groups, role }) => {
    tell({ joined: { name, groups, ...roleOf({ role }) } });
  });
  client.on("left", (left) => tell({ left }));
  client.on("revoked", ({ object, error }) => {
    tell({ revoked: { object: object.name, error: describeError(error) } });
  });
  client.on("rejected", ({ number = -1, error }) => {
    tell({ rejected: { call: sends.get(number) ?? null, error: describeError(error) } });
  });
  client.on("handoff", ({ matcher }) => tell({ handoff: { matcher } }));
  client.on("gap", () => tell("gap"));
  client.on("closed", (error) => tell({ closed: { error: describeError(error) } }));
}

/**
 * Takes out of one step's events what no promise fixes: gaps after the first, and the order of
 * objects that leave together.
 */
export function normalise(events: readonly Event[]): Event[] {
  const leaver = (event: Event | undefined): string => {
    return typeof event === "object" && event.leave ? String(event.leave.object) : "";
  };
  const result: Event[] = [];
  for (const event of events) {
    if (event === "gap" && result.includes("gap")) continue;
    let index = result.length;
    while (leaver(event) && leaver(result[index - 1]) > leaver(event)) index--;
    result.splice(index, 0, event);
  }
  return result;
}
