// The event that ends a watch's first view.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Area, type Standing, VastError } from "#sdk/index.js";

import { connected, LOGIN, MAC, object, outcome } from "./rig.js";

const ALL = Area.everywhere();

test("`watched` follows the enters and names its watch, once for each area", async (t) => {
  const { rig, client, home } = await connected(t);
  const named: Standing[] = [];
  client.on("watched", ({ watch }) => named.push(watch));
  const watching = client.watch(ALL);
  await rig.pass();
  const { request, id } = home.take("Watch");
  const watched = { type: "Watched", id } as const;
  home.say({ type: "Done", request }, { type: "Enter", alias: 1, object: object() }, watched);
  home.say(watched);
  assert.deepEqual(rig.takeTold(), ["enter bob/ship 0", "watched"]);
  const watch = await watching;

  void watch.setArea(ALL);
  await rig.pass();
  home.say(watched);
  assert.deepEqual(rig.takeTold(), []);
  home.confirm();
  home.say(watched);
  assert.deepEqual([rig.takeTold(), named], [["watched"], [watch, watch]]);
});

test("a watch that is refused or cancelled gives no `watched`", async (t) => {
  const { rig, client, home } = await connected(t);
  const [refused, granted] = [outcome(client.watch(ALL)), client.watch(ALL)];
  await rig.pass();
  const [first, second] = [home.take("Watch"), home.take("Watch")];
  home.say({ type: "Failed", request: first.request, error: new VastError("limit", "") });
  home.say({ type: "Done", request: second.request });
  const watch = await granted;
  void watch.setArea(ALL);
  void watch.cancel();
  await rig.pass();
  home.confirm();
  home.say({ type: "Watched", id: first.id }, { type: "Watched", id: second.id });
  assert.deepEqual([await refused, rig.takeTold()], ["limit", []]);
});

test("a new home ends a view that the old one had begun, and repeats no other", async (t) => {
  const { rig, client, home } = await connected(t);
  void Promise.all([client.watch(ALL), client.watch(ALL)]);
  await rig.pass();
  const ids = home.stream.filter((sent) => sent.type === "Watch").map(({ id }) => id);
  const all = ids.map((id) => ({ type: "Watched", id }) as const);
  home.confirm();
  home.say(...all.slice(1));
  home.listener.closed("gone");
  const next = await rig.admit(2, LOGIN);
  next.confirm();
  next.say(...all);
  assert.deepEqual(rig.takeTold(), ["watched", "gap", "watched"]);
});

test("a watch that is granted in a resume gives one `watched`, though a second follows", async (t) => {
  const { rig, client, home } = await connected(t);
  void client.watch(ALL);
  await rig.pass();
  home.listener.closed("gone");
  for (const matcher of [2, 3]) {
    const next = await rig.admit(matcher);
    const { request, id } = next.take("Watch");
    next.say({ type: "Done", request }, { type: "Watched", id });
    if (matcher === 2) next.listener.closed("gone");
    else next.confirm();
  }
  assert.deepEqual(rig.takeTold(), ["gap", "watched"]);
});

test("the answer of a matcher of the first revision counts as `Watched`", async (t) => {
  const { rig, client, home } = await connected(t, {}, 1);
  void Promise.all([client.subscribe("chat", ALL), client.watch(ALL)]);
  await rig.pass();
  home.confirm();
  assert.deepEqual(rig.takeTold(), ["watched"]);
});

test("so does its `Synced`, after a handoff", async (t) => {
  const { rig, client, home } = await connected(t);
  void client.watch(ALL);
  await rig.pass();
  home.confirm();
  home.say({ type: "Synced" }, { type: "Handoff", matcher: 2, address: "matcher:2", token: MAC });
  rig.last.say({ type: "Attached" }, { type: "Synced" });
  assert.deepEqual(rig.takeTold(), []);
  home.say({ type: "End" });
  assert.deepEqual(rig.takeTold(), ["handoff 2", "watched"]);
});
