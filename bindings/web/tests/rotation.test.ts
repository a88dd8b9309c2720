// Rotations and precisions, from a manager's call to the wire and from the wire to a watcher.

import assert from "node:assert/strict";
import { test } from "node:test";

import type { ObjectChange, Rotation } from "#sdk/index.js";
import type { Motion } from "#sdk/wire/messages.js";

import { connected, MAC, object, type Server } from "./rig.js";

const UPRIGHT = { x: 0, y: 0, z: 0, w: 1 };
const TURNED = { x: 0, y: 0, z: 1, w: 0 };
const HUNDREDTH = { digits: 1, exponent: -2 };
const EXTRAS = { rotation: TURNED, precision: { position: HUNDREDTH, rotation: undefined } };

/** The rotation and the precision of the last update that came in a datagram. */
function lastExtras(home: Server): Partial<Motion> {
  const update = home.datagrams.at(-1);
  assert.ok(update?.type === "Update");
  return { rotation: update.motion.rotation, precision: update.motion.precision };
}

test("a rotation and a precision stay until they are changed, and 0 is exact", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship", { rotation: TURNED, precision: 0.01 });
  ship.update({ at: { x: 1, y: 1 } });
  await rig.pass();
  assert.deepEqual([home.take("Create").extras, lastExtras(home)], [EXTRAS, EXTRAS]);
  ship.update({ precision: 0, rotationPrecision: 0.01 });
  await rig.pass();
  assert.deepEqual(lastExtras(home).precision, { position: undefined, rotation: HUNDREDTH });
  assert.deepEqual(ship.rotation, TURNED);
});

test("a precision keeps seven decimal digits", async (t) => {
  const { rig, client, home } = await connected(t);
  const sizes = [0.0078125, 250, 1e-6, 1e6, 1 / 3, 0.099999999, 1.00000004e6, 1.23456789e-6];
  for (const precision of sizes) client.create(`rock/${precision}`, { precision });
  await rig.pass();
  const steps = sizes.map(() => home.take("Create").extras?.precision.position);
  assert.equal(
    steps.map((step) => step && `${step.digits}e${step.exponent}`).join(" "),
    "78125e-7 25e1 1e-6 1e6 3333333e-7 1e-1 1e6 1234568e-12",
  );
});

test("a bad rotation or precision is refused, and changes nothing", async (t) => {
  const { client } = await connected(t);
  const ship = client.create("ship");
  const changes: ObjectChange[] = [
    ...[-0.01, 9e-7, 1.1e6, 1e300, NaN, Infinity].map((precision) => ({ precision })),
    ...[9e-6, 0.11].map((rotationPrecision) => ({ rotationPrecision })),
    ...[0, 0.77, 1.23, NaN].map((w) => ({ rotation: { ...UPRIGHT, w } })),
    { rotation: [0, 0, 0, 1] as unknown as Rotation },
  ];
  for (const change of changes) {
    assert.throws(() => ship.update(change), { kind: "invalid" }, JSON.stringify(change));
    assert.throws(() => client.create("rock", change), { kind: "invalid" });
  }
  assert.deepEqual([ship.version, client.managed.length], [0, 1]);
});

test("dead reckoning skips an update only if rotation and precisions are unchanged", async (t) => {
  const { client } = await connected(t);
  const ship = client.create("ship", { threshold: 10 });
  const rotation = { x: 0.6, y: 0, z: 0, w: 0.8 };
  for (const change of [{ rotation }, { precision: 0.5 }, { rotationPrecision: 0.1 }]) {
    assert.deepEqual([ship.update(change), ship.update(change)], [true, false]);
  }
});

test("each connection has its own revision", async (t) => {
  const { rig, client, home } = await connected(t);
  const ship = client.create("ship", { rotation: TURNED, precision: 0.01 });
  const none = { rotation: undefined, precision: undefined };
  let old = home;
  for (const revision of [undefined, 2, 1]) {
    old.say({ type: "Handoff", matcher: 2, address: "matcher:2", token: MAC });
    assert.equal(rig.last.take("Attach").revision, 2);
    rig.last.say({ type: "Attached", revision });
    ship.update({ at: { x: ship.version + 1, y: 0 } });
    await rig.pass();
    assert.deepEqual(lastExtras(rig.last), revision === 2 ? EXTRAS : none);
    old.say({ type: "End" });
    old = rig.last;
  }
});

test("an object keeps its rotation and precision through handovers", async (t) => {
  const { rig, client, home } = await connected(t, { adopts: true });
  const offered = object({ manager: "ann", term: 1 });
  home.unicast("bob", { type: "Offer", id: 1, object: offered, mac: MAC, extras: EXTRAS });
  assert.deepEqual(home.take("Create").extras, EXTRAS);
  home.confirm();
  home.takePeerMessage("Answer", "bob");
  void client.managed[0]?.give("cat");
  await rig.pass();
  for (const { request, term } of [home.take("Transfer"), home.take("Transfer")]) {
    home.say({ type: "TransferToken", request, token: { term, mac: MAC } });
  }
  assert.deepEqual(home.takePeerMessage("Offer", "cat").extras, EXTRAS);
});

test("a watcher draws a turn over 100 ms, the short way round", async (t) => {
  const { client, home } = await connected(t);
  home.say({ type: "Enter", alias: 1, object: object(), extras: { ...EXTRAS, rotation: UPRIGHT } });
  const now = client.now();
  assert.deepEqual(client.objects.get("bob/ship")?.smoothedRotationAt(now), UPRIGHT);
  // A third of a turn, written as its negative.
  const rotation = { x: -0.5, y: -0.5, z: -0.5, w: -0.5 };
  const update = { type: "Update", key: 1, stateVersion: 0, state: undefined } as const;
  home.say({ ...update, version: 1, motion: { ...object().motion, rotation } });
  const ship = client.objects.get("bob/ship");
  assert.deepEqual([ship?.rotation, ship?.smoothedRotationAt(now + 100)], [rotation, rotation]);
  assert.equal(ship?.smoothedRotationAt(now)?.w, -1);
  const halfway = ship.smoothedRotationAt(now + 50);
  assert.ok(Math.abs((halfway?.w ?? 0) + Math.cos(Math.PI / 6)) < 1e-6);
  home.say({ ...update, version: 2, motion: object().motion });
  assert.equal(client.objects.get("bob/ship")?.smoothedRotationAt(now), undefined);
});
