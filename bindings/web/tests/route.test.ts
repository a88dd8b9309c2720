import assert from "node:assert/strict";
import { test } from "node:test";

import { Area, VastError } from "#sdk/index.js";
import type { Incoming } from "#sdk/wire/frames.js";

import { bytes, connected, LOGIN, MAC, outcome, Rig, ticket } from "./rig.js";

const SOURCE: Incoming = { type: "Source", alias: 1, from: "bob", login: 1, channel: "c" };
const HANDOFF: Incoming = { type: "Handoff", matcher: 2, address: "matcher:2", token: MAC };
const HERE = { x: 0, y: 0 };

function message(seq: number, reliable = true): Incoming {
  return { type: "Message", alias: 1, seq, reliable, payload: bytes(`${seq}`) };
}

test("a silent entry server is overtaken by the next, and a full matcher is avoided", async (t) => {
  const rig = new Rig(t);
  const connecting = rig.connect(ticket(["a:1", "b:1"]));
  await rig.pass(1000);
  assert.deepEqual(rig.servers.map(({ address }) => address).sort(), ["a:1", "b:1"]);
  rig.last.say({ type: "Go", matcher: 7, address: "matcher:7" });
  assert.ok(rig.servers.slice(0, 2).every(({ isClosed }) => isClosed));
  rig.last.say({ type: "Closed", error: new VastError("full", "") });
  assert.equal(rig.last.take("Locate").avoid, 7);
  await rig.admit(8);
  assert.equal((await connecting).matcher, 8);
});

test("a wait in the queue does not count against the time to connect", async (t) => {
  const rig = new Rig(t);
  const connecting = rig.connect();
  await rig.pass();
  rig.last.say({ type: "Queued", wait: 30_000 });
  await rig.pass(30_000);
  assert.equal(rig.servers.length, 1);
  await rig.admit(1);
  assert.equal(await outcome(connecting), "ok");
});

test("connecting ends in a time-out that names the address, or at an abort", async (t) => {
  const rig = new Rig(t);
  const timedOut = assert.rejects(rig.connect(), /within 10 s \(entry:1 did not answer\)/);
  const controller = new AbortController();
  const aborted = assert.rejects(rig.connect(ticket(), { signal: controller.signal }), /enough/);
  await rig.pass(100);
  controller.abort(new Error("enough"));
  await rig.pass(10_000);
  await Promise.all([timedOut, aborted]);
  assert.ok(rig.servers.every(({ isClosed }) => isClosed));
});

test("a bad ticket is told why", async (t) => {
  const rig = new Rig(t);
  const native = `vast1.${Buffer.from('{"entries":["a:1"]}').toString("base64url")}.a.b.c`;
  await assert.rejects(rig.connect(" "), /is empty/);
  await assert.rejects(rig.connect("eyJa.b.c"), /bare JWT/);
  await assert.rejects(rig.connect(ticket().slice(0, -2)), /cut short/);
  await assert.rejects(rig.connect("vast1.!.a.b.c"), /damaged/);
  await assert.rejects(rig.connect(native), /does not serve browsers/);
});

test("what comes with the welcome waits for the game's handlers", async (t) => {
  const rig = new Rig(t);
  const connecting = rig.connect();
  await rig.pass();
  rig.last.say({ type: "Go", matcher: 1, address: "matcher:1" });
  rig.last.welcome(1);
  rig.last.unicast("bob", { type: "Direct", payload: bytes("early") });
  rig.record(await connecting);
  await rig.pass(25);
  assert.deepEqual(rig.takeTold(), ["direct early"]);
});

test("the new home is held until the old one has ended", async (t) => {
  const { rig, client, home } = await connected(t);
  home.say(SOURCE, HANDOFF);
  const next = rig.last;
  next.say({ type: "Attached" }, SOURCE, message(2), message(3));
  next.datagram(0, message(4, false));
  client.publish("c", HERE, "");
  home.say(message(1), message(2), { type: "End" });
  assert.deepEqual(rig.takeTold(), [
    "message 1",
    "message 2",
    "handoff 2",
    "message 3",
    "message 4",
  ]);
  assert.deepEqual([home.takeTypes(), next.takeTypes()], [["End"], ["Attach", "Publish"]]);
  assert.ok(home.isClosed);
});

test("a ping that a handoff cuts off is not counted as lost", async (t) => {
  const { rig, client, home } = await connected(t);
  home.say(HANDOFF);
  const next = rig.last;
  next.say({ type: "Attached" });
  await rig.pass(25);
  home.say({ type: "End" });
  for (const sent of next.pings) next.datagram(0, { type: "Pong", sent, now: LOGIN });
  await rig.pass(975, next);
  assert.deepEqual([home.pings.length, client.matcher, client.loss], [1, 2, 0]);
});

test("the game can tell that the client is looking for a matcher", async (t) => {
  const { rig, client } = await connected(t);
  const seen = [client.isResuming];
  await rig.pass(2100);
  seen.push(client.isResuming);
  await rig.admit(2);
  assert.deepEqual([...seen, client.isResuming], [false, true, false]);
});

test("a new home that floods is held back until it may be read", async (t) => {
  const { rig, home } = await connected(t);
  home.say(HANDOFF);
  const payload = new Uint8Array(5 << 20);
  rig.last.say({ type: "Attached" }, { type: "Event", alias: 1, number: 0, payload });
  assert.equal(rig.last.isReading, false);
  home.say({ type: "End" });
  assert.equal(rig.last.isReading, true);
});

test("the client stays when the new home does not answer", async (t) => {
  const { rig, home } = await connected(t);
  home.say(HANDOFF);
  await rig.pass(2100, home);
  assert.deepEqual([home.takeTypes(), rig.last.isClosed, rig.takeTold()], [["Stay"], true, []]);
});

test("a death in the middle of a handoff is a resume", async (t) => {
  const { rig, home } = await connected(t);
  home.say(HANDOFF);
  rig.last.say({ type: "Attached" });
  rig.last.listener.closed("gone");
  assert.ok(home.isClosed);
  assert.equal(rig.last.take("Locate").avoid, 2);
});

for (const { kind, dies, told, dials } of [
  { kind: "replaced", dies: "new", told: ["closed replaced"], dials: 0 },
  { kind: "replaced", dies: "old", told: ["closed replaced"], dials: 0 },
  { kind: "unavailable", dies: "new", told: [], dials: 1 },
] as const) {
  test(`a held "${kind}" decides on a resume when the ${dies} connection dies`, async (t) => {
    const { rig, home } = await connected(t);
    home.say(HANDOFF);
    const [next, dialled] = [rig.last, rig.servers.length];
    next.say({ type: "Attached" }, SOURCE, { type: "Closed", error: new VastError(kind, "") });
    (dies === "new" ? next : home).listener.closed("gone");
    assert.deepEqual([rig.takeTold(), rig.servers.length - dialled], [told, dials]);
  });
}

test("a resume restores everything, then tells of one gap before what was held", async (t) => {
  const { rig, client, home } = await connected(t);
  const near = Area.aroundMe(5);
  const handles = Promise.all([client.subscribe("c", near), client.watch(near)]);
  await rig.pass();
  home.confirm();
  const [, watch] = await handles;
  client.setBudget({ nearest: 3 });
  client.create("ship");
  home.say(SOURCE, message(1));
  const seq = client.publish("c", HERE, "");
  const lostFlush = outcome(client.flush());
  const moved = outcome(watch.setArea(Area.everywhere()));
  await rig.pass(2100);

  assert.equal(rig.last.take("Locate").avoid, 1);
  rig.last.say({ type: "Go", matcher: 2, address: "matcher:2" });
  assert.deepEqual(rig.last.stream[0], {
    type: "Join",
    login: { token: "a.b.c", name: "ann", position: HERE },
    resume: { login: LOGIN, resumes: 1 },
    revision: 2,
  });
  const offlineFlush = outcome(client.flush());
  client.move(HERE);
  rig.last.welcome(2);
  rig.last.say(SOURCE, message(1), message(2), { type: "Gap" });
  const sent = rig.last.stream.map((frame) => (frame.type === "Publish" ? frame.seq : frame.type));
  assert.equal(sent.join(" "), `Move Budget Subscribe Watch Watch Create ${seq} Flush Flush`);
  assert.deepEqual(rig.takeTold(), ["message 1"]);
  rig.last.confirm();
  assert.deepEqual(rig.takeTold(), ["gap", "message 2"]);
  assert.deepEqual(await Promise.all([lostFlush, moved, offlineFlush]), [
    "unconfirmed",
    "ok",
    "ok",
  ]);
});

test("a resume that another interrupts lets nothing through until that one is done", async (t) => {
  const { rig, home } = await connected(t);
  home.listener.closed("gone");
  const second = await rig.admit(2);
  second.say(SOURCE, message(1));
  second.listener.closed("gone");
  const third = await rig.admit(3);
  assert.deepEqual(rig.takeTold(), []);
  third.confirm();
  assert.deepEqual(rig.takeTold(), ["gap", "message 1"]);
});

test("what was being cancelled is not restored", async (t) => {
  const { rig, client, home } = await connected(t);
  const subscribing = client.subscribe("c", Area.everywhere());
  await rig.pass();
  home.confirm();
  const cancelling = outcome((await subscribing).cancel());
  home.listener.closed("gone");
  const next = await rig.admit(2);
  next.confirm();
  assert.deepEqual([await cancelling, rig.takeTold()], ["ok", ["gap"]]);
  assert.deepEqual(next.heard, ["Join", "Flush"]);
});

test("an old home that speaks before the entry server is kept", async (t) => {
  const { rig, home } = await connected(t);
  await rig.pass(2100);
  home.say(SOURCE, message(1));
  assert.deepEqual(
    [home.isClosed, rig.last.isClosed, rig.takeTold()],
    [false, true, ["message 1"]],
  );
});

for (const silent of ["old", "new"]) {
  test(`a handoff goes on if its silent ${silent} home speaks before the entry server`, async (t) => {
    const { rig, client, home } = await connected(t);
    home.say(HANDOFF);
    const next = rig.last;
    next.say({ type: "Attached" });
    await rig.pass(2100, silent === "old" ? next : home);
    assert.equal(rig.last.take("Locate").avoid, silent === "old" ? 1 : 2);
    next.say(SOURCE, message(1));
    home.say({ type: "End" });
    assert.deepEqual([rig.takeTold(), client.isResuming], [["handoff 2", "message 1"], false]);
  });
}

test("a suspended page does not take its matcher for silent", async (t) => {
  const { rig, home } = await connected(t);
  rig.nowMs += 60_000;
  await rig.pass(100);
  assert.equal(rig.last, home);
});

test("a send is repeated by resumes only for 90 s after it first went out", async (t) => {
  const { rig, client, home } = await connected(t);
  client.publish("c", HERE, "");
  await rig.pass(200, home);
  home.listener.closed("gone");
  const second = await rig.admit(2, LOGIN + 89e6);
  assert.ok(second.heard.includes("Publish"));
  second.listener.closed("gone");
  const third = await rig.admit(3, LOGIN + 91e6);
  assert.deepEqual([third.heard, (await client.closed).kind], [["Join"], "unconfirmed"]);
});

test("a long sleep is harmless to sends that were confirmed, or never went out", async (t) => {
  const { rig, client, home } = await connected(t);
  client.publish("c", HERE, "");
  await rig.pass(200, home);
  home.confirm();
  home.listener.closed("gone");
  client.publish("c", HERE, "");
  const next = await rig.admit(2, LOGIN + 600e6);
  assert.deepEqual(
    [next.heard.filter((type) => type === "Publish"), client.isOpen],
    [["Publish"], true],
  );
  assert.ok(client.now() >= LOGIN / 1000 + 600e3);
});

test("when no resume succeeds, every open promise is rejected", async (t) => {
  const { rig, client, home } = await connected(t, { resumeTimeoutMs: 1000 });
  home.listener.closed("gone");
  const open = [
    client.flush(),
    client.subscribe("c", Area.everywhere()),
    client.interact("a/b", "c"),
  ];
  const outcomes = Promise.all(open.map(outcome));
  await rig.pass(1100);
  assert.deepEqual(await outcomes, ["unavailable", "unavailable", "unavailable"]);
  assert.deepEqual(rig.takeTold(), ["closed unavailable"]);
  assert.throws(() => client.move(HERE), { kind: "closed" });
});

test("a malformed frame ends the session, and a malformed peer message does not", async (t) => {
  const { rig, home } = await connected(t);
  home.say({ type: "Unicast", from: "bob", login: 1, seq: 1, body: Uint8Array.of(1, 255) });
  assert.deepEqual(rig.takeTold(), []);
  home.listener.stream(Uint8Array.of(1, 9));
  assert.deepEqual(rig.takeTold(), ["closed protocol"]);
});

test("leaving waits for open sends, and for the matcher to close", async (t) => {
  const { rig, client, home } = await connected(t);
  client.send("bob", "bye");
  const leaving = outcome(client.leave());
  await rig.pass();
  assert.ok(!home.stream.some(({ type }) => type === "Leave"));
  home.confirm();
  assert.deepEqual(home.takeTypes(), ["Unicast", "Leave"]);
  home.say({ type: "Closed", error: new VastError("closed", "") });
  assert.deepEqual([await leaving, rig.takeTold()], ["ok", ["closed closed"]]);
});

test("the next resume alone repeats that a link was down", async (t) => {
  const { rig, home } = await connected(t);
  home.say({ type: "LinkDown", now: LOGIN });
  for (const expected of [{ matcher: 1, heard: LOGIN }, undefined]) {
    rig.last.listener.closed("gone");
    await rig.pass();
    rig.last.say({ type: "Go", matcher: 2, address: "matcher:2" });
    const [join] = rig.last.stream;
    assert.deepEqual(join?.type === "Join" && join.options?.lostHome, expected);
    rig.last.welcome(2);
  }
});

test("a throttle spaces moves and updates out, together, and holds nothing else", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship");
  home.say({ type: "Throttle", interval: 100 });
  const sent: string[] = [];
  for (let x = 1; x <= 5; x++) {
    client.move({ x, y: 0 });
    ship.update({ at: { x, y: 0 } });
    if (x === 4) client.publish("c", HERE, "", { reliable: false });
    await rig.pass(25, home);
    sent.push(...home.datagrams.splice(0).map(({ type }) => `${x} ${type}`));
  }
  assert.deepEqual(sent, ["1 Move", "1 Update", "4 Publish", "4 Move", "4 Update"]);
});
