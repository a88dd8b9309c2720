// What may overtake what on the way to the matcher.

import assert from "node:assert/strict";
import { test } from "node:test";

import type { Client, ManagedObject } from "#sdk/index.js";
import type { Incoming } from "#sdk/wire/frames.js";

import { connected, MAC, type Server } from "./rig.js";

const HANDOFF: Incoming = { type: "Handoff", matcher: 2, address: "matcher:2", token: MAC };
const ATTACHED: Incoming = { type: "Attached", revision: 2 };
const HERE = { x: 0, y: 0 };

/** Takes frames, and names each update by its object's handle and the length of its state. */
function take(frames: Server["stream"]): string[] {
  return frames
    .splice(0)
    .map((sent) =>
      sent.type === "Update" ? `${sent.key}:${sent.state?.length ?? ""}` : sent.type,
    );
}

for (const [type, act] of [
  ["Publish", (client) => client.publish("chat", HERE, "")],
  ["Unicast", (client) => client.send("bob", "")],
  ["Emit", (_, other) => other.emit("")],
  ["Remove", (_, other) => other.remove()],
] satisfies [string, (client: Client, other: ManagedObject) => unknown][]) {
  test(`\`${type}\` follows earlier changes of state on the stream, but not motion`, async (t) => {
    const { rig, client, home } = await connected(t);
    const [door, lamp] = [client.create("door"), client.create("lamp")];
    const [ship, other] = [client.create("ship"), client.create("other")];
    door.update({ state: "open" });
    await rig.pass();
    home.takeTypes();
    lamp.update({ state: "on" });
    ship.update({ at: { x: 1, y: 0 } });
    act(client, other);
    await rig.pass();
    assert.deepEqual(take(home.stream), ["1:4", "2:2", type]);
  });
}

test("bulk and unreliable sends wait for no change of state", async (t) => {
  const { rig, client, home } = await connected(t);
  client.create("door").update({ state: "open" });
  client.publish("chat", HERE, "", { reliable: false });
  client.publish("map", HERE, "", { bulk: true });
  await rig.pass();
  assert.deepEqual(home.takeTypes(), ["Create"]);
});

test("of states that change in quick succession only the last 8 go before a message", async (t) => {
  const { rig, client, home } = await connected(t);
  const crowd = Array.from({ length: 10 }, (_, id) => client.create(`npc/${id}`));
  const repeated = [];
  for (const [tick, pauseMs] of [0, 100, 150].entries()) {
    await rig.pass(pauseMs, home);
    home.takeTypes();
    for (const npc of crowd) npc.update({ state: `${tick}` });
    client.send("bob", "");
    await rig.pass();
    repeated.push(take(home.stream).slice(0, -1));
  }
  const all = crowd.map((_, index) => `${index + 1}:1`);
  assert.deepEqual(repeated, [all, all.slice(2), all]);
});

test("motion goes by datagram ahead of an upload, with any short state", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship", { state: new Uint8Array(900) });
  const map = client.create("map", { state: new Uint8Array(901) });
  await rig.pass();
  home.takeTypes();
  for (const [backlogBytes, state] of [
    [16 << 10, ""],
    [(16 << 10) + 1, 900],
    [2 << 20, 900],
  ] as const) {
    home.backlogBytes = backlogBytes;
    client.move({ x: backlogBytes, y: 0 });
    client.publish("shots", HERE, "", { reliable: false });
    for (const object of [ship, map]) object.update({ at: client.position });
    await rig.pass();
    assert.deepEqual(take(home.datagrams), ["Move", "Publish", `1:${state}`, "2:"]);
  }
  assert.deepEqual(home.takeTypes(), []);
});

test("a long state and repeats wait for a congested stream, and hold up no motion", async (t) => {
  const { rig, client, home } = await connected(t);
  const [map, ship] = [client.create("map"), client.create("ship")];
  await rig.pass();
  home.takeTypes();
  home.backlogBytes = 2 << 20;
  map.update({ state: new Uint8Array(5000) });
  ship.update({ at: { x: 1, y: 0 } });
  await rig.pass(500, home);
  assert.deepEqual([take(home.stream), take(home.datagrams)], [[], ["2:0"]]);
  home.backlogBytes = 0;
  await rig.pass(25);
  assert.deepEqual(take(home.stream), ["2:", "1:5000"]);
});

test("a handoff waits for the stream to the old home to empty", async (t) => {
  const { rig, home } = await connected(t);
  home.backlogBytes = (16 << 10) + 1;
  home.say(HANDOFF);
  rig.last.say(ATTACHED);
  await rig.pass(1000, home);
  assert.deepEqual(home.takeTypes(), []);
  home.backlogBytes--;
  await rig.pass(25);
  assert.deepEqual(home.takeTypes(), ["End"]);
});

test("a handoff waits for that stream for at most 3 s", async (t) => {
  const { rig, client, home } = await connected(t);
  home.backlogBytes = 1 << 20;
  home.say(HANDOFF);
  rig.last.say(ATTACHED);
  await rig.pass(2975, home);
  assert.deepEqual(home.takeTypes(), []);
  await rig.pass(25, home);
  assert.deepEqual([home.takeTypes(), client.isResuming], [["End"], false]);
});

test("a second handoff replaces one that still waits", async (t) => {
  const { rig, home } = await connected(t);
  home.backlogBytes = 1 << 20;
  home.say(HANDOFF);
  const first = rig.last;
  first.say(ATTACHED);
  home.say({ ...HANDOFF, matcher: 3, address: "matcher:3" });
  assert.deepEqual([first.isClosed, rig.last.address, home.takeTypes()], [true, "matcher:3", []]);
});

for (const revision of [1, 2]) {
  const gets = revision === 2 ? "gets" : "gets no";
  test(`an old home of revision ${revision} ${gets} copies of datagrams`, async (t) => {
    const { rig, client, home } = await connected(t, {}, revision);
    home.say(HANDOFF);
    const next = rig.last;
    next.say(ATTACHED);
    client.publish("shots", HERE, new Uint8Array(2000), { reliable: false });
    client.publish("shots", HERE, "", { reliable: false });
    client.move(HERE);
    await rig.pass();
    assert.deepEqual(home.datagrams, revision === 2 ? next.datagrams : []);
    assert.deepEqual([take(next.datagrams), home.takeTypes()], [["Publish", "Move"], ["End"]]);
  });
}
