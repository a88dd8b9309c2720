import assert from "node:assert/strict";
import { test } from "node:test";

import { type ManagedObject, VastError } from "#sdk/index.js";
import type { Incoming } from "#sdk/wire/frames.js";
import type { Update } from "#sdk/wire/hot.js";
import type { Of, PeerMessage, WireObject } from "#sdk/wire/messages.js";

import { bytes, connected, MAC, object, outcome, type Server, ticket } from "./rig.js";

const OFFER: Of<PeerMessage, "Offer"> = {
  type: "Offer",
  id: 1,
  object: object({ manager: "ann", term: 1 }),
  mac: MAC,
};

function enter(alias: number, changes: Partial<WireObject> = {}): Incoming {
  return { type: "Enter", alias, object: object(changes) };
}

function update(key: number, version: number, changes: Partial<Update> = {}): Incoming {
  const { motion } = object();
  return { type: "Update", key, version, stateVersion: 0, motion, state: undefined, ...changes };
}

function grantTokens(home: Server): void {
  for (const { request, term } of [home.take("Transfer"), home.take("Transfer")]) {
    home.say({ type: "TransferToken", request, token: { term, mac: MAC.map(() => term) } });
  }
}

test("repeated enters, late updates and removed objects give no extra events", async (t) => {
  const { rig, client, home } = await connected(t);
  home.say(update(1, 1), enter(1), update(1, 2), update(1, 1), update(1, 3, { stateVersion: 3 }));
  home.say(enter(2, { version: 2 }), update(1, 9), enter(3, { birth: 4, version: 9 }));
  assert.deepEqual(rig.takeTold(), ["enter bob/ship 0", "update bob/ship 2"]);
  home.say(enter(4, { term: 1, version: 1 }));
  assert.deepEqual(rig.takeTold(), ["leave bob/ship", "enter bob/ship 1"]);
  home.say({ type: "Leave", alias: 4, removed: true }, enter(5, { version: 7 }));
  assert.deepEqual([rig.takeTold(), client.objects.size], [["leave bob/ship"], 0]);
});

test("an object that its giver takes back returns, though the receiver removed it", async (t) => {
  const { rig, client, home } = await connected(t);
  home.say(enter(1, { version: 5 }), enter(2, { term: 1, version: 5, manager: "cat" }));
  assert.equal(client.objects.get("bob/ship")?.manager, "cat");
  home.say({ type: "Leave", alias: 2, removed: true }, enter(3, { term: 1, version: 6 }));
  home.say(enter(4, { birth: 4, term: 3, version: 7 }), enter(5, { term: 2, version: 9 }));
  assert.deepEqual(rig.takeTold(), ["enter bob/ship 5", "leave bob/ship", "enter bob/ship 9"]);
});

test("after a handoff only what does not enter again leaves", async (t) => {
  const { rig, home } = await connected(t);
  home.say(enter(1), enter(2, { name: "bob/rock" }));
  home.say({ type: "Handoff", matcher: 2, address: "matcher:2", token: MAC });
  rig.last.say({ type: "Attached" }, enter(2), { type: "Synced" });
  rig.takeTold();
  home.say({ type: "End" });
  assert.deepEqual(rig.takeTold(), ["handoff 2", "leave bob/rock"]);
});

test("a returning watcher gets the events that it missed, and is told of the rest", async (t) => {
  const { rig, home } = await connected(t);
  const ring = (next: number): Partial<WireObject> => {
    return { ring: { capacity: 2, next, events: [bytes(""), bytes("")] } };
  };
  home.say(enter(1, ring(3)), enter(2, ring(4)), { type: "Leave", alias: 2, removed: false });
  home.say(enter(3, ring(9)));
  const events = rig.takeTold().filter((told) => !told.includes("ship"));
  const expected = ["emitted 1", "emitted 2", "emitted 3", "skipped 4-7", "emitted 7", "emitted 8"];
  assert.deepEqual(events, expected);
});

test("a jump in an empty ring is told of with the next event", async (t) => {
  const { rig, home } = await connected(t);
  home.say(enter(1), enter(2, { ring: { capacity: 2, next: 7, events: [] } }));
  assert.deepEqual(rig.takeTold(), ["enter bob/ship 0"]);
  home.say({ type: "Event", alias: 2, number: 7, payload: bytes("") });
  assert.deepEqual(rig.takeTold(), ["skipped 0-7", "emitted 7"]);
});

test("the game's event floor lasts through a new manager, and through leaving the view", async (t) => {
  const { rig, client, home } = await connected(t);
  client.setEventFloor("bob/ship", 2);
  home.say(enter(1), enter(2, { term: 1 }), { type: "Leave", alias: 2, removed: false });
  home.say(enter(3, { term: 1 }));
  for (const number of [0, 1, 2]) home.say({ type: "Event", alias: 3, number, payload: bytes("") });
  assert.deepEqual(rig.takeTold().slice(2), ["enter bob/ship 0", "emitted 2"]);
});

test("a watcher extrapolates, and spreads a jump over 100 ms", async (t) => {
  const { client, home } = await connected(t);
  const now = client.now();
  const motion = { position: { x: 10, y: 0 }, velocity: { x: 20, y: 0, z: 0 }, stamp: now >>> 0 };
  home.say(enter(1), update(1, 1, { motion }));
  const ship = client.objects.get("bob/ship");
  assert.equal(ship?.predictedAt(now + 500).x, 20);
  const drawn = [0, 50, 100].map((ms) => ship.smoothedAt(now + ms).x);
  assert.deepEqual(drawn, [0, 6, 12]);
});

test("an update that watchers can predict is skipped, but not for over a second", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship", { velocity: { x: 10, y: 0 }, state: "a", threshold: 0.5 });
  await rig.pass(500, home);
  assert.equal(ship.update({ at: { x: 5.4, y: 0 }, state: "a" }), false);
  assert.equal(ship.update({ at: { x: 5.6, y: 0 } }), true);
  await rig.pass(1000, home);
  assert.equal(ship.update({}), true);
  assert.equal(ship.update({ velocity: { x: 0, y: 0 } }), true);
  await rig.pass(1500, home);
  assert.equal(ship.update({}), false);
});

test("datagrams carry a state only until it has gone on the stream", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship");
  for (let x = 1; x <= 10; x++) {
    ship.update({ at: { x, y: 0 }, state: "new" });
    await rig.pass(50);
  }
  await rig.pass(200);
  const hasState = home.datagrams.map((sent) => sent.type === "Update" && sent.state !== undefined);
  assert.deepEqual(hasState, [true, true, true, ...Array<boolean>(7).fill(false)]);
  assert.deepEqual([home.take("Update").state, home.take("Update").version], [bytes("new"), 10]);
});

test("updates keep under the matcher's pace, and the newest of each arrives", async (t) => {
  const { rig, client, home } = await connected(t);
  const rocks = Array.from({ length: 400 }, (_, index) => client.create(`rock/${index}`));
  for (let x = 1; x <= 20; x++) {
    for (const rock of rocks) rock.update({ at: { x, y: 0 } });
    await rig.pass(50, home);
  }
  assert.ok(home.stream.length + home.datagrams.length <= 1500);
  await rig.pass(2000, home);
  const newest = home.stream.filter((sent) => sent.type === "Update" && sent.version === 20);
  assert.equal(newest.length, 400);
});

test("an interaction follows the object, and takes an answer only from whom it asked", async (t) => {
  const { rig, client, home } = await connected(t);
  const reply = client.interact("bob/ship", "hit");
  await rig.pass();
  const { id } = home.takePeerMessage("Ask", "bob");
  home.unicast("eve", { type: "Answer", id, outcome: { type: "Done", payload: bytes("forged") } });
  home.unicast("bob", { type: "Answer", id, outcome: { type: "Moved", manager: "cy" } });
  const done = { type: "Done" as const, payload: bytes("ouch") };
  home.unicast("cy", { type: "Answer", id: home.takePeerMessage("Ask", "cy").id, outcome: done });
  assert.equal((await reply).text(), "ouch");
});

test("an unanswered offer is taken back, and the asks that waited are then heard", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship");
  client.on("interaction", (ask) => ask.reply("mine"));
  const giving = outcome(ship.give("bob"));
  await rig.pass();
  const { handle } = home.take("Create");
  grantTokens(home);
  const offered = home.takePeerMessage("Offer", "bob").object;
  assert.deepEqual([offered.manager, offered.term, offered.version], ["bob", 1, 1]);
  assert.throws(() => ship.update({ state: "x" }), /changing hands/);
  home.say({ type: "Revoked", object: "ann/ship", handle, error: new VastError("replaced", "") });
  home.unicast("cy", {
    type: "Ask",
    id: 1,
    object: "ann/ship",
    command: "hit",
    payload: bytes(""),
  });
  await rig.pass(5100, home);
  assert.throws(() => ship.update({ state: "x" }), /changing hands/);
  home.confirm();

  assert.equal(await giving, "timedOut");
  const again = home.take("Create");
  assert.notEqual(again.handle, handle);
  assert.deepEqual([again.object.term, again.object.version, again.mac?.[0]], [2, 2 ** 24, 2]);
  assert.equal(again.object.ring.next, 2 ** 24, "bob may have used the next event numbers");
  assert.equal(home.takePeerMessage("Revoke", "bob").term, 1);
  assert.deepEqual(home.takePeerMessage("Answer", "cy").outcome, {
    type: "Done",
    payload: bytes("mine"),
  });
  assert.deepEqual([ship.update({ state: "x" }), rig.takeTold()], [true, []]);
});

for (const { answer, flushed, repeated } of [
  { answer: "Done", flushed: false, repeated: ["Direct"] },
  { answer: "Done", flushed: true, repeated: ["Direct"] },
  { answer: "Refused", flushed: false, repeated: ["Offer", "Direct"] },
] as const) {
  const when = flushed ? "behind an unanswered flush" : "before any flush";
  test(`after "${answer}" to an offer ${when}, a resume repeats ${repeated.join()}`, async (t) => {
    const { rig, client, home } = await connected(t);
    const giving = outcome(client.create("ship").give("bob"));
    await rig.pass();
    grantTokens(home);
    const { id } = home.takePeerMessage("Offer", "bob");
    client.send("bob", "yours");
    await rig.pass(flushed ? 125 : 0);
    assert.equal(home.heard.includes("Flush"), flushed);
    const reply = { type: answer, payload: bytes(""), reason: "" };
    home.unicast("bob", { type: "Answer", id, outcome: reply });
    assert.equal(await giving, answer === "Done" ? "ok" : "refused");

    home.listener.closed("gone");
    const next = await rig.admit(2);
    for (const type of repeated) next.takePeerMessage(type, "bob");
    assert.ok(!next.takeTypes().includes("Unicast"));
  });
}

test("a resume does not repeat an offer that was rejected", async (t) => {
  const { rig, client, home } = await connected(t);
  const giving = outcome(client.create("ship").give("bob"));
  await rig.pass();
  grantTokens(home);
  const { seq } = home.take("Unicast");
  home.say({ type: "Rejected", seq, error: new VastError("notFound", "") });
  assert.equal(await giving, "notFound");

  home.listener.closed("gone");
  const next = await rig.admit(2);
  assert.ok(!next.takeTypes().includes("Unicast"));
});

test("a giver's `Revoke` does not take an adopted object away", async (t) => {
  const { rig, home } = await connected(t, { adopts: true });
  home.unicast("bob", OFFER);
  home.confirm();
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Done");
  home.unicast("bob", { type: "Revoke", object: "bob/ship", birth: 5, term: 1 });
  assert.deepEqual([rig.takeTold(), home.takeTypes()], [["adopted bob/ship"], ["Create"]]);
});

for (const { cluster, result } of [
  { cluster: "refuses it", result: "ok" },
  { cluster: "grants it late", result: "timedOut" },
  { cluster: "is lost", result: "timedOut" },
]) {
  test(`a handover ends as ${result} if, asked for the object back, the matcher ${cluster}`, async (t) => {
    const { rig, client, home } = await connected(t);
    const ship = client.create("ship");
    const giving = outcome(ship.give("bob"));
    await rig.pass();
    grantTokens(home);
    await rig.pass(5100, home);
    const error = new VastError("replaced", "");
    if (result === "ok") home.say({ type: "Revoked", object: "ann/ship", handle: 2, error });
    if (cluster === "grants it late") {
      await rig.pass(8000, home);
      assert.throws(() => ship.update({ at: { x: 1, y: 1 } }), { kind: "unavailable" });
      home.confirm();
    }
    if (cluster === "is lost") {
      home.listener.closed("gone");
      await rig.admit(2);
    }
    assert.deepEqual([await giving, ship.isManaged, rig.takeTold()], [result, result !== "ok", []]);
  });
}

test("every event about a managed object carries the same handle", async (t) => {
  const { client, home } = await connected(t, { adopts: true });
  const handles: ManagedObject[] = [];
  for (const type of ["adopted", "interaction", "revoked"] as const) {
    client.on(type, (event) => handles.push(event.object));
  }
  home.unicast("bob", OFFER);
  home.confirm();
  const [ship] = client.managed;
  home.unicast("cy", {
    type: "Ask",
    id: 1,
    object: "bob/ship",
    command: "hit",
    payload: bytes(""),
  });
  home.say({
    type: "Revoked",
    object: "bob/ship",
    handle: 1,
    error: new VastError("replaced", ""),
  });
  assert.deepEqual(
    handles.map((handle) => handle === ship),
    [true, true, true],
  );
});

test("an interaction is refused if the game has no handler for it", async (t) => {
  const { client, home } = await connected(t);
  client.create("ship");
  home.unicast("cy", {
    type: "Ask",
    id: 1,
    object: "ann/ship",
    command: "hit",
    payload: bytes(""),
  });
  assert.equal(home.takePeerMessage("Answer", "cy").outcome.type, "Refused");
});

test("a client that is leaving refuses offers", async (t) => {
  const { client, home } = await connected(t, { adopts: true });
  client.send("bob", "bye");
  void client.leave();
  home.unicast("bob", OFFER);
  home.takePeerMessage("Direct", "bob");
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Refused");
});

test("an offer is handed back if the client leaves before it is confirmed", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true });
  home.unicast("bob", OFFER);
  void client.leave();
  await rig.pass();
  home.confirm();
  assert.deepEqual(home.heard.slice(-3), ["Release", "Unicast", "Leave"]);
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Refused");
  assert.deepEqual(rig.takeTold(), []);
});

test("an adoption that has begun is finished, though the client stops adopting", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true });
  home.unicast("bob", OFFER);
  client.setAdopts(false);
  home.confirm();
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Done");
  assert.deepEqual(rig.takeTold(), ["adopted bob/ship"]);
});

test("an adoption that a resume interrupts is finished at the new matcher", async (t) => {
  const { rig, home } = await connected(t, { adopts: true });
  home.unicast("bob", OFFER);
  home.listener.closed("gone");
  const next = await rig.admit(2);
  assert.deepEqual(next.heard, ["Join", "Create", "Flush", "Flush"]);
  next.confirm();
  assert.equal(next.takePeerMessage("Answer", "bob").outcome.type, "Done");
  assert.deepEqual(rig.takeTold(), ["gap", "adopted bob/ship"]);
});

test("an offer is refused if its counters are nearly exhausted, or past half of the limits", async (t) => {
  const { client, home } = await connected(t, { adopts: true });
  const offer = (changes: Partial<WireObject>): string => {
    home.unicast("bob", { ...OFFER, object: object({ manager: "ann", term: 1, ...changes }) });
    home.confirm();
    return home.takePeerMessage("Answer", "bob").outcome.type;
  };
  const ring = { capacity: 2, next: 2 ** 53, events: [] };
  assert.deepEqual([offer({ version: 2 ** 53 }), offer({ ring })], ["Refused", "Refused"]);
  const state = new Uint8Array(1 << 20);
  const heavy = Array.from({ length: 9 }, (_, n) => offer({ name: `bob/rock/${n}`, state }));
  assert.deepEqual([heavy.lastIndexOf("Done"), heavy[8]], [7, "Refused"]);
  for (let n = client.managed.length; n < 500; n++) client.create(`pebble/${n}`);
  assert.deepEqual([offer({ name: "bob/a" }), offer({ name: "bob/b" })], ["Done", "Refused"]);
});

test("a failed adoption does not make the client forget whom it gave that name", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true });
  const giving = client.create("ship").give("bob");
  await rig.pass();
  grantTokens(home);
  const outcome = { type: "Done" as const, payload: bytes("") };
  home.unicast("bob", { type: "Answer", id: home.takePeerMessage("Offer", "bob").id, outcome });
  await giving;
  home.unicast("eve", { ...OFFER, object: object({ name: "ann/ship", manager: "ann", term: 2 }) });
  const error = new VastError("forbidden", "");
  home.say({ type: "Revoked", object: "ann/ship", handle: 2, error });
  home.confirm();
  assert.equal(home.takePeerMessage("Answer", "eve").outcome.type, "Refused");
  home.unicast("cy", {
    type: "Ask",
    id: 1,
    object: "ann/ship",
    command: "hit",
    payload: bytes(""),
  });
  assert.deepEqual(home.takePeerMessage("Answer", "cy").outcome, { type: "Moved", manager: "bob" });
});

test("a new ticket renews the MACs, even if a resume comes between", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true });
  client.create("rock");
  home.unicast("bob", OFFER);
  home.confirm();
  home.takeTypes();
  client.renew(ticket());
  await rig.pass();
  assert.deepEqual(home.takeTypes(), ["Transfer"]);
  home.listener.closed("gone");
  const second = await rig.admit(2);
  const { request, to, term } = second.take("Transfer");
  assert.deepEqual([to, term], ["ann", 1]);
  second.say({ type: "TransferToken", request, token: { term, mac: MAC.map(() => 7) } });
  second.listener.closed("gone");
  const third = await rig.admit(3);
  const macs = [third.take("Create"), third.take("Create")].map(({ mac }) => mac?.[0]);
  assert.deepEqual([macs, third.heard.includes("Transfer")], [[undefined, 7], false]);
});
