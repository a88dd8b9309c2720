// Bulk sends, which go on the side stream.

import assert from "node:assert/strict";
import { test } from "node:test";

import { type Client, VastError } from "#sdk/index.js";
import type { Incoming } from "#sdk/wire/frames.js";

import { connected, LOGIN, MAC, outcome, type Server } from "./rig.js";

const HANDOFF: Incoming = { type: "Handoff", matcher: 2, address: "matcher:2", token: MAC };
const ATTACHED: Incoming = { type: "Attached", revision: 2 };
const HERE = { x: 0, y: 0 };

function upload(client: Client, kibibytes = 0): number {
  return client.publish("map", HERE, new Uint8Array(kibibytes << 10), { bulk: true });
}

function aside(server: Server): string[] {
  return server.side.map(({ type }) => type);
}

/** What has become of a promise so far. */
function follow(promise: Promise<unknown>): { outcome: string } {
  const followed = { outcome: "open" };
  void outcome(promise).then((result) => (followed.outcome = result));
  return followed;
}

test("bulk sends go on the side stream with a flush behind them, and nothing else does", async (t) => {
  const { rig, client, home } = await connected(t);
  const numbers = [upload(client), client.send("bob", "", { bulk: true })];
  client.send("bob", "");
  await rig.pass();
  assert.deepEqual(aside(home), ["Publish", "Unicast", "Flush"]);
  assert.deepEqual(home.takeTypes(), ["Unicast"]);
  home.say({ type: "Rejected", seq: numbers[1], error: new VastError("notFound", "") });
  assert.deepEqual([home.confirmBulk(), rig.takeTold()], [numbers, ["rejected notFound"]]);
});

test("a bulk publication cannot be unreliable", async (t) => {
  const { client } = await connected(t);
  const options = { bulk: true, reliable: false };
  assert.throws(() => client.publish("map", HERE, "", options), { kind: "invalid" });
});

test("a flush follows each 256 KiB, and no send starts while 1 MiB is unconfirmed", async (t) => {
  const { rig, client, home } = await connected(t);
  const numbers = Array.from({ length: 8 }, () => upload(client, 200));
  await rig.pass();
  const run = ["Publish", "Publish", "Flush"];
  assert.deepEqual(aside(home), [...run, ...run, ...run]);
  assert.deepEqual([...home.confirmBulk(), ...home.confirmBulk()], numbers);
});

test("many small bulk sends leave credit for motion", async (t) => {
  const { rig, client, home } = await connected(t);
  for (let count = 0; count < 2000; count++) upload(client);
  await rig.pass();
  client.move(HERE);
  await rig.pass();
  assert.equal(home.datagrams[0]?.type, "Move");
  const first = home.confirmBulk().length;
  assert.ok(first < 500);
  await rig.pass(2500, home);
  assert.equal(first + home.confirmBulk().length, 2000);
});

test("a full queue of bulk sends holds back no other send, and `room` waits for it", async (t) => {
  const { rig, client, home } = await connected(t);
  for (let count = 0; count < 12; count++) upload(client, 1024);
  assert.throws(() => upload(client), { kind: "full" });
  client.send("bob", "");
  const room = follow(client.room());
  await rig.pass(25);
  assert.deepEqual([home.takeTypes(), room.outcome], [["Unicast"], "open"]);
  home.confirmBulk();
  await rig.pass();
  assert.equal(room.outcome, "ok");
  upload(client);
});

test("a flush waits for the bulk sends before it, and not for later ones", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client, 1024);
  const flush = follow(client.flush());
  upload(client);
  await rig.pass();
  home.confirm();
  await rig.pass();
  assert.equal(flush.outcome, "open");
  assert.equal(home.confirmBulk().length, 1);
  await rig.pass();
  assert.equal(flush.outcome, "ok");
});

test("a failure on the side stream fails the game's next flush, and only that", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client);
  await rig.pass();
  home.confirmBulk(new VastError("unconfirmed", ""));
  const flushes = [outcome(client.flush()), outcome(client.flush())];
  await rig.pass();
  home.confirm();
  assert.deepEqual(await Promise.all(flushes), ["unconfirmed", "ok"]);
});

test("a flush that waits behind another keeps its own failure", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client);
  void outcome(client.flush());
  const second = outcome(client.flush());
  await rig.pass();
  const error = new VastError("unconfirmed", "");
  home.say({ type: "Done", request: home.take("Flush").request });
  home.say({ type: "Failed", request: home.take("Flush").request, error });
  home.confirmBulk();
  assert.equal(await second, "unconfirmed");
});

test("a resume repeats unconfirmed bulk sends, and fails the flush that waited", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client);
  await rig.pass();
  home.confirmBulk();
  const numbers = [upload(client)];
  const flush = outcome(client.flush());
  await rig.pass();
  home.confirm();
  home.listener.closed("gone");
  numbers.push(upload(client));
  const next = await rig.admit(2);
  assert.equal(await flush, "unconfirmed");
  next.confirm();
  assert.deepEqual(rig.takeTold(), ["gap"]);
  assert.deepEqual(next.confirmBulk(), numbers);
});

test("a bulk send that is too old to repeat ends the session", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client);
  await rig.pass();
  home.listener.closed("gone");
  const next = await rig.admit(2, LOGIN + 91e6);
  assert.deepEqual([rig.takeTold(), aside(next)], [["gap", "closed unconfirmed"], []]);
});

test("leaving waits for bulk sends, even across a resume", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client);
  const leaving = outcome(client.leave());
  await rig.pass();
  home.confirm();
  home.listener.closed("gone");
  const next = await rig.admit(2);
  next.confirm();
  assert.ok(![...home.heard, ...next.heard].includes("Leave"));
  next.confirmBulk();
  assert.equal(next.heard.at(-1), "Leave");
  next.say({ type: "Closed", error: new VastError("closed", "") });
  assert.equal(await leaving, "unconfirmed");
});

test("the end of the session fails a flush that waits for bulk sends", async (t) => {
  const { rig, client, home } = await connected(t);
  upload(client);
  const flush = outcome(client.flush());
  await rig.pass();
  home.confirm();
  home.say({ type: "Closed", error: new VastError("replaced", "") });
  assert.equal(await flush, "replaced");
});

test("a handoff waits for the upload under way, and the new home gets the rest", async (t) => {
  const { rig, client, home } = await connected(t);
  const begun = upload(client);
  await rig.pass();
  home.say(HANDOFF);
  const [next, later] = [rig.last, upload(client)];
  next.say(ATTACHED);
  client.send("bob", "");
  await rig.pass(5000, home);
  assert.deepEqual([home.takeTypes(), aside(next)], [["Unicast", "Flush"], []]);
  assert.deepEqual(home.confirmBulk(), [begun]);
  assert.deepEqual([home.takeTypes(), next.confirmBulk()], [["End"], [later]]);
  assert.equal(client.isResuming, false);
});

for (const [how, fail] of [
  ["hangs up", (next) => next.listener.closed("gone")],
  ["closes", (next) => next.say({ type: "Closed", error: new VastError("unavailable", "") })],
] satisfies [string, (next: Server) => void][]) {
  test(`the client stays, and uploads on, if the new home ${how} meanwhile`, async (t) => {
    const { rig, client, home } = await connected(t);
    const numbers = [upload(client)];
    await rig.pass();
    home.say(HANDOFF);
    rig.last.say(ATTACHED);
    numbers.push(upload(client));
    fail(rig.last);
    assert.deepEqual([home.takeTypes(), home.confirmBulk()], [["Stay"], numbers]);
  });
}

test("a matcher of the first revision gets bulk sends as plain ones", async (t) => {
  const { rig, client, home } = await connected(t, {}, 1);
  upload(client);
  client.send("bob", "", { bulk: true });
  await rig.pass();
  assert.deepEqual([home.takeTypes(), aside(home)], [["Publish", "Unicast"], []]);
});

test("bulk sends that a handoff takes to the first revision are given up", async (t) => {
  const { rig, client, home } = await connected(t);
  const rejected: unknown[] = [];
  client.on("rejected", ({ number, error }) => rejected.push([number, error.kind]));
  home.say(HANDOFF);
  const number = upload(client);
  const flush = outcome(client.flush());
  await rig.pass();
  home.confirm();
  rig.last.say({ type: "Attached" });
  assert.equal(await flush, "unconfirmed");
  assert.deepEqual(rejected, [[number, "unconfirmed"]]);
  assert.deepEqual([aside(home), aside(rig.last), rig.last.heard], [[], [], ["Attach"]]);
});
