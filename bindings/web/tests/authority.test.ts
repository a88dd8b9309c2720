// Rights, changes of access, inputs, offers, and matchers that enforce none of them.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Area, type Offer, Prediction, VastError } from "#sdk/index.js";
import { encode } from "#sdk/wire/codec.js";
import { decodeFrame, type Incoming } from "#sdk/wire/frames.js";
import type { Update } from "#sdk/wire/hot.js";
import { extrasOf, input, type PeerMessage } from "#sdk/wire/messages.js";

import { bytes, connected, LOGIN, MAC, object, outcome } from "./rig.js";

const HERE = { x: 0, y: 0 };
const SERVER = { role: "server" } as const;

function inputFrom(from: string, number: number, login = 1, object = "ann/ship"): Incoming {
  const body = encode(input, { object, number, payload: bytes("") });
  return { type: "Unicast", from, login, seq: 0, body };
}

/** Of Bob's ship, which Cy controls. It claims to be a server's. */
function restrictedOffer(lastInput: number): PeerMessage {
  const ship = object({ manager: "ann", term: 1 });
  const extras = extrasOf(ship.motion, { role: "server", audience: undefined, controller: "cy" });
  assert.ok(extras);
  const input = { login: 1, number: lastInput };
  return { type: "RestrictedOffer", id: 1, object: ship, mac: MAC, extras: { ...extras, input } };
}

test("a call without its right fails at once, and names the right", async (t) => {
  const rights = { publish: ["team*"], subscribe: [], sendTo: ["gs"], create: ["ship"] };
  const { rig, client, home } = await connected(t, {}, 2, { ...rights, extentMax: 9 });
  const ship = client.create("ship/1");
  const calls: [() => unknown, string][] = [
    [() => client.publish("world", HERE, ""), 'the right `publish` for the channel "world"'],
    [
      () => client.subscribe("team", Area.aroundMe(1)),
      'the right `subscribe` for the channel "team"',
    ],
    [() => client.send("bob", ""), 'the right `send_to` for the client "bob"'],
    [() => client.interact("bob/ship", "hit"), 'the right `send_to` for the client "bob"'],
    [() => ship.give("bob"), 'the right `send_to` for the client "bob"'],
    [() => client.create("npc/1"), 'the right `create` for the type "npc"'],
    [() => ship.update({ audience: { anywhere: true } }), "cannot show an object at any distance"],
    [() => client.presence(), "the role `server` may ask who is present"],
    [() => client.group("bob", {}), "the role `server` may change a client's groups"],
    [() => client.detach("bob"), "the role `server` may attach a client"],
    [() => client.disconnect("bob", ""), "the role `server` may disconnect a client"],
  ];
  for (const [call, words] of calls) {
    const refusal = { kind: "forbidden", message: new RegExp(words) };
    await assert.rejects(Promise.resolve().then(call), refusal);
  }
  client.publish("team/red", HERE, "");
  client.send("gs", "");
  await rig.pass();
  assert.deepEqual(home.takeTypes(), ["Create", "Publish", "Unicast"]);
});

test("a tethered client stands where it is placed, and keeps its areas near", async (t) => {
  const { rig, client, home } = await connected(t, {}, 2, { isTethered: true, extentMax: 100 });
  assert.throws(() => client.move(HERE), /only a server can move the client/);
  assert.throws(() => client.publish("c", HERE, ""), /every area must follow/);
  const aside = Area.following(Area.point({ x: 0, y: -51 }));
  assert.throws(() => client.publish("c", aside, ""), /of 100 from the client, not 51/);
  await assert.rejects(client.watch(Area.aroundMe(50), { leaveMargin: 2 }), /not 52/);
  client.publish("c", Area.aroundMe(50), "");
  home.say({ type: "Placed", at: { x: 7, y: 8 } }, { type: "Placed", at: { x: NaN, y: 0 } });
  home.say({ type: "Standing", token: bytes("old") }, { type: "Standing", token: bytes("new") });
  home.listener.closed("gone");
  await rig.pass();
  rig.last.say({ type: "Go", matcher: 2, address: "matcher:2" });
  const [join] = rig.last.stream;
  assert.ok(join?.type === "Join");
  assert.deepEqual([join.login.position, join.options?.standing], [{ x: 7, y: 8 }, bytes("new")]);
  rig.last.welcome(2);
  assert.deepEqual(rig.last.takeTypes(), ["Publish", "Flush"]);
});

test("a change of access goes on the stream with its version, under a new key", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship");
  ship.update({ state: "seen" });
  assert.ok(ship.update({ audience: { groups: ["red", "blue", "red"] }, at: { x: 9, y: 9 } }));
  assert.ok(!ship.update({ audience: { groups: ["blue", "red"] } }));
  ship.update({ at: HERE });
  await rig.pass();
  const { handle, access, update } = home.take("Restrict");
  const { key, version, state } = decodeFrame(update) as Update;
  assert.deepEqual([handle, access.audience?.groups], [1, ["blue", "red"]]);
  assert.deepEqual([key, version, state], [2 ** 40 + 1, 2, bytes("seen")]);
  assert.deepEqual(
    home.datagrams.map((sent) => sent.type === "Update" && sent.key),
    [key],
  );
  // The matcher may have written this before it read the change.
  home.say({ type: "Revoked", object: ship.name, handle, error: new VastError("replaced", "") });
  assert.deepEqual(rig.takeTold(), ["revoked ann/ship"]);
});

test("keys stay safe integers however often the access changes", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship");
  for (let count = 0; count <= 2 ** 13; count++) ship.update({ audience: count % 2 ? null : {} });
  await rig.pass();
  const handles = home.stream.filter((sent) => sent.type === "Restrict").map((it) => it.handle);
  assert.deepEqual(handles.slice(-2), [2 ** 53 - 2 ** 40 + 1, 1]);
});

test("each datagram repeats the last inputs that fit, and the stream has each once", async (t) => {
  const { rig, client, home } = await connected(t);
  const { motion } = object();
  home.say({
    type: "Enter",
    alias: 1,
    object: object(),
    extras: extrasOf({ ...motion, input: 10 }),
  });
  const numbers = [1, 1, 1, 1, 1, 512, 512].map((size) =>
    client.input("bob/ship", "x".repeat(size)),
  );
  assert.throws(() => client.input("bob/ship", "x".repeat(513)), { kind: "limit" });
  await rig.pass();
  const spans = (sent: typeof home.stream): string =>
    sent.map((it) => it.type === "Inputs" && `${it.first}+${it.payloads.length}`).join(" ");
  assert.deepEqual(numbers, [11, 12, 13, 14, 15, 16, 17]);
  assert.equal(spans(home.datagrams), "11+1 11+2 11+3 11+4 12+4 13+4 17+1");
  assert.equal(spans(home.stream), "11+1 12+1 13+1 14+1 15+1 16+1 17+1");
});

test("a manager gets each input of the controller once, and its updates confirm them", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship", { controller: "bob" });
  const confirmed = async (change = {}): Promise<number | undefined> => {
    assert.ok(ship.update(change));
    await rig.pass(200, home);
    return home.take("Update").motion.input;
  };
  home.say(inputFrom("bob", 1), inputFrom("eve", 2), inputFrom("bob", 3), inputFrom("bob", 3));
  home.say({ type: "Unicast", from: "bob", login: 1, seq: 0, body: bytes("?") });
  assert.deepEqual([await confirmed({ lastInput: 1 }), await confirmed()], [1, 3]);
  home.say(inputFrom("bob", 1, 2), inputFrom("bob", 4, 1));
  ship.update({ controller: "eve" });
  home.say(inputFrom("bob", 2, 2), inputFrom("eve", 1));
  assert.deepEqual(rig.takeTold(), ["input bob 1", "input bob 3", "input bob 1", "input eve 1"]);
});

test("a judged offer has the cluster's roles, and inputs wait for its adoption", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: "judge" });
  home.unicast("bob", restrictedOffer(2));
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Refused");
  const offers: Offer[] = [];
  client.on("offer", (offer) => offers.push(offer));
  home.unicast("bob", restrictedOffer(2));
  const [offer] = offers;
  assert.deepEqual([offer?.role, offer?.object.role, home.stream], ["player", "player", []]);
  offer?.accept();
  offer?.decline("too late");
  home.say(...[2, 3, 4].map((number) => inputFrom("cy", number, 1, "bob/ship")));
  assert.deepEqual(rig.takeTold(), []);
  home.confirm();
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Done");
  assert.deepEqual(rig.takeTold(), ["adopted bob/ship", "input cy 3", "input cy 4"]);
});

test("a matcher of the first revision is asked for nothing that it would ignore", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true }, 1, SERVER);
  const ship = client.create("ship", { audience: null });
  for (const call of [
    () => client.create("rock", { audience: {} }),
    () => ship.update({ controller: "bob" }),
    () => client.publish("c", HERE, "", { audience: {} }),
    () => client.input("bob/ship", ""),
    () => client.watch(Area.everywhere(), { serversOnly: true }),
    () => client.presence(),
    () => client.attach("bob", ship),
  ]) {
    await assert.rejects(Promise.resolve().then<unknown>(call), {
      kind: "forbidden",
      message: /0\.1\.0/,
    });
  }
  home.unicast("bob", restrictedOffer(0));
  await rig.pass();
  assert.equal(home.takePeerMessage("Answer", "bob").outcome.type, "Refused");
  assert.deepEqual(home.takeTypes(), ["Create"]);
});

for (const { way, sent, failure } of [
  { way: "resume", sent: ["Join", "Create", "Flush"], failure: "unconfirmed" },
  { way: "handoff", sent: ["Attach", "Unwatch", "Release"], failure: "forbidden" },
]) {
  test(`a ${way} to such a matcher ends what it would not enforce`, async (t) => {
    const { rig, client, home } = await connected(t, {}, 2, SERVER);
    client.create("rock");
    client.create("spy", { audience: {} });
    void client.watch(Area.everywhere(), { serversOnly: true });
    await rig.pass();
    home.confirm();
    const open = Promise.all([client.presence(), client.detach("bob")].map(outcome));
    if (way === "resume") {
      home.listener.closed("gone");
      (await rig.admit(2, LOGIN, 1)).confirm();
    } else {
      home.say({ type: "Handoff", matcher: 2, address: "matcher:2", token: MAC });
      rig.last.say({ type: "Attached" });
      home.say({ type: "End" });
    }
    assert.deepEqual([rig.last.heard, await open], [sent, ["forbidden", failure]]);
    const told = rig.takeTold().filter((line) => !/gap|handoff/.test(line));
    assert.deepEqual(told, ["rejected forbidden", "revoked ann/spy"]);
  });
}

test("a prediction applies the unconfirmed inputs again to each new state", () => {
  const x = new Prediction(0, (x: number, step: number) => x + step);
  x.apply(1, 5);
  x.apply(2, 5);
  assert.equal(x.state, 10);
  x.reconcile(1, 3);
  assert.equal(x.state, 8);
  x.reconcile(2, 4);
  assert.equal(x.state, 4);
});
