import assert from "node:assert/strict";
import { test } from "node:test";

import { Area, type Audience, Timeline, VastError } from "#sdk/index.js";
import type { Incoming } from "#sdk/wire/frames.js";

import { bytes, connected, LOGIN, outcome } from "./rig.js";

const HERE = { x: 0, y: 0 };

function source(alias: number, channel: string, login = 1): Incoming {
  return { type: "Source", alias, from: "bob", login, channel };
}

function message(alias: number, seq: number, reliable: boolean): Incoming {
  return { type: "Message", alias, seq, reliable, payload: bytes(`${alias}.${seq}`) };
}

test("repeats and late unreliable messages are dropped, by publisher and channel", async (t) => {
  const { rig, home } = await connected(t);
  home.say(source(1, "a"), source(2, "b"), source(3, "a", 2));
  home.datagram(0, message(1, 9, false), message(1, 8, false), message(2, 7, false));
  home.say(message(1, 5, true), message(2, 5, true), message(3, 1, true));
  assert.deepEqual(rig.takeTold(), ["message 1.9", "message 2.7", "message 1.5", "message 3.1"]);
});

test("a datagram waits for its source and its epoch, or is dropped if that is past", async (t) => {
  const { rig, home } = await connected(t);
  home.datagram(0, message(1, 1, false));
  home.datagram(1, message(1, 3, false));
  home.say(source(1, "a"), message(1, 2, false), { type: "Epoch" });
  home.datagram(0, message(1, 4, false));
  assert.deepEqual(rig.takeTold(), ["message 1.1", "message 1.2", "message 1.3"]);
});

test("the last move is repeated before the next operation, or when it is old", async (t) => {
  const { rig, client, home } = await connected(t);
  client.move({ x: 1, y: 0 });
  client.move({ x: 2, y: 0 });
  await rig.pass(100);
  assert.deepEqual([home.datagrams.length, home.stream], [2, []]);
  await rig.pass(100);
  assert.deepEqual(home.stream.splice(0), [{ type: "Move", seq: 2 }]);
  client.move(HERE);
  client.publish("c", HERE, new Uint8Array(2000), { reliable: false });
  client.send("bob", "");
  await rig.pass();
  assert.deepEqual(home.takeTypes(), ["Publish", "Epoch", "Move", "Unicast"]);
});

test("the failure of the SDK's own flush fails the game's next, in any order", async (t) => {
  const { rig, client, home } = await connected(t);
  client.publish("c", HERE, "");
  await rig.pass(125);
  const { request } = home.take("Flush");
  const flushes = Promise.all([client.flush(), client.flush()].map(outcome));
  await rig.pass();
  home.confirm();
  home.say({ type: "Failed", request, error: new VastError("unconfirmed", "") });
  assert.deepEqual(await flushes, ["unconfirmed", "ok"]);
});

test("unconfirmed sends are bounded, and room comes with the confirmations", async (t) => {
  const { rig, client, home } = await connected(t);
  const send = (): number => client.send("bob", new Uint8Array(1 << 20));
  for (let count = 0; count < 8; count++) {
    send();
    await rig.pass();
  }
  assert.throws(send, { kind: "full" });
  const room = client.room();
  home.confirm();
  await room;
  assert.equal(send(), 9);
});

test("bad input is a typed error, and nothing is sent", async (t) => {
  const { rig, client, home } = await connected(t);
  const bad = [
    () => client.move({ x: NaN, y: 0 }),
    () => client.move({ x: 0, y: 0, z: 1e26 }),
    () => client.publish("", HERE, ""),
    () => client.publish("é".repeat(65), HERE, ""),
    () => client.publish("c", Area.circle(HERE, -1), ""),
    () => client.publish("c", HERE, "", { audience: { anywhere: true } }),
    () => client.publish("c", HERE, "", { audience: ["bob"] as Audience }),
    () => client.create("a", { audience: { groups: "red" as unknown as string[] } }),
    () => client.create("a", { controller: "a/b" }),
    () => client.create("a", { lastInput: -1 }),
    () => client.input("ship", ""),
    () => client.publish("c", HERE, {} as string),
    () => client.send("a/b", ""),
    () => client.create("a/b/c"),
    () => client.create("a", { velocity: { x: Infinity, y: 0 } }),
    () => client.setBudget({ nearest: 0.5 }),
  ];
  for (const call of bad) assert.throws(call, { kind: "invalid" }, call.toString());
  assert.throws(() => client.send("bob", new Uint8Array(2 << 20)), /payload_bytes_max/);
  await assert.rejects(client.subscribe("a\nb", Area.everywhere()), { kind: "invalid" });
  await assert.rejects(client.watch(Area.everywhere(), { leaveMargin: NaN }), { kind: "invalid" });
  await rig.pass(200);
  assert.deepEqual([home.stream, home.datagrams], [[], []]);
});

test("the shared clock follows the pong with the shortest round trip", async (t) => {
  const { rig, client, home } = await connected(t);
  await rig.pass(100);
  const sent = (rig.nowMs - 20) * 1000;
  home.datagram(0, { type: "Pong", sent, now: LOGIN }, { type: "Pong", sent: 0, now: 5 });
  assert.equal(client.now(), LOGIN / 1000 + 10);
});

test("the shared clock stands still rather than go back", async (t) => {
  const { rig, client, home } = await connected(t);
  const before = client.now();
  home.datagram(0, { type: "Pong", sent: rig.nowMs * 1000, now: (before - 50) * 1000 });
  assert.equal(client.now(), before);
  await rig.pass(75);
  assert.equal(client.now(), before + 25);
});

test("loss is the share of pings that are overdue, until their answers come", async (t) => {
  const { rig, client, home } = await connected(t);
  const answer = (index: number): void => {
    home.datagram(0, { type: "Pong", sent: home.pings[index] ?? 0, now: LOGIN });
  };
  assert.equal(client.loss, 0);
  await rig.pass(4500, home);
  assert.equal(home.pings.length, 5);
  [0, 1, 1, 3].forEach(answer);
  assert.equal(client.loss, 1 / 4);
  answer(2);
  assert.equal(client.loss, 0);
});

test("an interaction waits for as long as the game has asked", async (t) => {
  const { rig, client, home } = await connected(t, { replyTimeoutMs: 500 });
  const asking = assert.rejects(client.interact("bob/door", "open"), /within 0.5 s/);
  await rig.pass(600, home);
  await asking;
});

test("a late event rolls a timeline back, and only what all have passed is final", () => {
  const health = new Timeline(10, (left, change: number) => (left > 0 ? left + change : left));
  health.addSender("ann");
  health.addSender("bob");
  assert.equal(health.insert("ann", 200, -10), "applied");
  assert.deepEqual([health.state, health.finalState], [0, 10]);
  assert.equal(health.insert("bob", 100, 5), "rolledBack");
  health.advance("ann", 300);
  health.removeSender("bob");
  assert.deepEqual([health.state, health.finalState, health.finalBeforeMs], [5, 5, 300]);
  assert.equal(health.insert("ann", 250, -5), "tooLate");
});
