// This engine's side of each row of "Differences from the Rust SDK" in docs/web.md, in its order.
// vast-client/tests/session/differences.rs has the other side.

import assert from "node:assert/strict";
import { test } from "node:test";

import { VastError } from "#sdk/index.js";
import type { Incoming } from "#sdk/wire/frames.js";

import { bytes, connected, MAC, object, outcome, Rig } from "./rig.js";

const HANDOFF: Incoming = { type: "Handoff", matcher: 2, address: "matcher:2", token: MAC };
const HERE = { x: 0, y: 0 };

function event(alias: number, number: number, payload = bytes("")): Incoming {
  return { type: "Event", alias, number, payload };
}

function message(seq: number, reliable: boolean): Incoming {
  return { type: "Message", alias: 1, seq, reliable, payload: bytes(`${seq}`) };
}

test("an update without a velocity keeps the object moving", async (t) => {
  const { client } = await connected(t);
  const ship = client.create("ship", { velocity: { x: 1, y: 0 } });
  ship.update({ at: { x: 5, y: 0 } });
  assert.deepEqual(ship.velocity, { x: 1, y: 0, z: 0 });
});

test("a call that the ticket forbids is left to the matcher", async (t) => {
  const rig = new Rig(t);
  const connecting = rig.connect();
  await rig.pass();
  rig.last.say({ type: "Go", matcher: 1, address: "matcher:1" });
  rig.last.welcome(1, undefined, ["chat"]);
  const client = await connecting;
  rig.record(client);
  const seq = client.publish("secret", HERE, "");
  await rig.pass(25);
  assert.deepEqual(rig.last.takeTypes(), ["Publish"]);
  rig.last.say({ type: "Rejected", seq, error: new VastError("forbidden", "") });
  assert.deepEqual(rig.takeTold(), ["rejected forbidden"]);
});

test("the send queue holds 8 MiB, or 1 MiB that waits for the network", async (t) => {
  const { rig, client, home } = await connected(t);
  const send = (): number => client.send("bob", new Uint8Array(1 << 20));
  send();
  assert.throws(send, { kind: "full" });
  client.publish("chat", HERE, new Uint8Array(2000), { reliable: false });
  for (let sent = 1; sent < 8; sent++) {
    await rig.pass(0, home);
    send();
  }
  await rig.pass(0, home);
  assert.throws(send, { kind: "full" });
  assert.ok(!home.heard.includes("Publish"));
});

test("the connect timeout is 10 s, the wait for the matcher included", async (t) => {
  const rig = new Rig(t);
  const connecting = outcome(rig.connect());
  await rig.pass(9975);
  rig.last.say({ type: "Go", matcher: 1, address: "matcher:1" });
  assert.equal(rig.last.isClosed, false);
  await rig.pass(25);
  assert.equal(await connecting, "unavailable");
});

test("pauses between attempts grow from none to 2 s", async (t) => {
  const { rig, home } = await connected(t);
  home.listener.closed("gone");
  const pauses = [];
  while (pauses.length < 6) {
    const [failed, startMs] = [rig.last, rig.nowMs];
    failed.listener.closed("gone");
    while (rig.last === failed) await rig.pass(25);
    pauses.push(rig.nowMs - startMs);
  }
  assert.deepEqual(pauses, [0, 250, 750, 1750, 2000, 2000]);
});

test("an entry server's refusal ends a session whose matcher is only silent", async (t) => {
  const { rig } = await connected(t);
  await rig.pass(2100);
  rig.last.say({ type: "Closed", error: new VastError("ticket", "") });
  assert.deepEqual(rig.takeTold(), ["closed ticket"]);
});

test("an unreliable publication without a matcher is dropped", async (t) => {
  const { rig, client, home } = await connected(t);
  home.listener.closed("gone");
  client.publish("chat", HERE, "", { reliable: false });
  const next = await rig.admit(2);
  assert.ok(![...next.stream, ...next.datagrams].some(({ type }) => type === "Publish"));
});

test("a flush without a matcher is answered by the next one", async (t) => {
  const { rig, client, home } = await connected(t);
  home.listener.closed("gone");
  const flushing = outcome(client.flush());
  (await rig.admit(2)).confirm();
  assert.equal(await flushing, "ok");
});

test("of events without a matcher only the kept ones are sent, and a removal is not", async (t) => {
  const { rig, client, home } = await connected(t);
  const [ship, boat] = [client.create("ship", { eventsKept: 1 }), client.create("boat")];
  home.listener.closed("gone");
  for (const payload of ["a", "b"]) ship.emit(payload);
  boat.remove();
  const next = await rig.admit(2);
  assert.deepEqual(next.heard, ["Join", "Create", "Flush"]);
  assert.deepEqual(next.take("Create").object.ring, { capacity: 1, next: 2, events: [bytes("b")] });
});

test("a handoff holds 4 MiB from the new home", async (t) => {
  const { rig, home } = await connected(t);
  home.say(HANDOFF);
  rig.last.say({ type: "Attached" }, event(1, 0, new Uint8Array(4000 << 10)));
  assert.equal(rig.last.isReading, true);
  rig.last.say(event(1, 1, new Uint8Array(100 << 10)));
  assert.equal(rig.last.isReading, false);
});

test("datagrams held in a handoff are read in the order in which all came", async (t) => {
  const { rig, home } = await connected(t);
  home.say(HANDOFF);
  const source: Incoming = { type: "Source", alias: 1, from: "bob", login: 1, channel: "chat" };
  rig.last.say({ type: "Attached" }, source, message(1, true));
  rig.last.datagram(0, message(2, false));
  home.say({ type: "End" });
  assert.deepEqual(rig.takeTold(), ["handoff 2", "message 1", "message 2"]);
});

test("a message that overtakes its source waits for it for 1 s", async (t) => {
  const { rig, home } = await connected(t);
  home.datagram(0, message(1, false));
  await rig.pass(500, home);
  home.datagram(0, message(2, false));
  await rig.pass(500, home);
  home.say({ type: "Source", alias: 1, from: "bob", login: 1, channel: "chat" });
  assert.deepEqual(rig.takeTold(), ["message 2"]);
});

test("an interaction has 5 s for each client that it asks", async (t) => {
  const { rig, client, home } = await connected(t);
  const asking = outcome(client.interact("bob/ship", "hit"));
  for (const [to, answer] of [
    ["bob", { type: "Moved", manager: "cy" }],
    ["cy", { type: "Done", payload: bytes("") }],
  ] as const) {
    await rig.pass(4000, home);
    home.unicast(to, { type: "Answer", id: home.takePeerMessage("Ask", to).id, outcome: answer });
  }
  assert.equal(await asking, "ok");
});

test("an interaction with an adopted object out of view goes to the client itself", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true });
  const offered = object({ manager: "ann", term: 1 });
  home.unicast("bob", { type: "Offer", id: 1, object: offered, mac: MAC });
  home.confirm();
  home.takePeerMessage("Answer", "bob");
  void client.interact("bob/ship", "hit");
  await rig.pass();
  home.takePeerMessage("Ask", "ann");
});

test("a handover waits for the matcher's tokens until a resume", async (t) => {
  const { rig, client, home } = await connected(t);
  const giving = outcome(client.create("ship").give("bob"));
  await rig.pass(6000, home);
  home.listener.closed("gone");
  await rig.admit(2);
  assert.equal(await giving, "unconfirmed");
});

test("leaving does not wait for a handover", async (t) => {
  const { rig, client, home } = await connected(t);
  const giving = outcome(client.create("ship").give("bob"));
  void client.leave();
  await rig.pass();
  assert.deepEqual(home.takeTypes(), ["Create", "Transfer", "Transfer", "Leave"]);
  home.say({ type: "Closed", error: new VastError("closed", "") });
  assert.equal(await giving, "closed");
});

test("leaving does not wait for a handoff", async (t) => {
  const { rig, client, home } = await connected(t);
  home.say(HANDOFF);
  void client.leave();
  await rig.pass();
  assert.deepEqual(home.takeTypes(), ["Stay", "Leave"]);
});

test("the event floor of an object in view can be lowered", async (t) => {
  const { rig, client, home } = await connected(t);
  const ring = { capacity: 2, next: 3, events: [] };
  home.say({ type: "Enter", alias: 1, object: object({ ring }) });
  client.setEventFloor("bob/ship", 1);
  home.say(event(1, 3));
  assert.deepEqual(rig.takeTold(), ["enter bob/ship 0", "skipped 1-3", "emitted 3"]);
});

test("a write to a revoked object throws the error of the revocation", async (t) => {
  const { client, home } = await connected(t);
  const ship = client.create("ship");
  const error = new VastError("replaced", "");
  home.say({ type: "Revoked", object: ship.name, handle: 1, error });
  assert.throws(() => ship.emit(""), { kind: "replaced" });
  assert.throws(() => ship.update({ at: HERE }), { kind: "replaced" });
});
