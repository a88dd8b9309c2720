// Release 0.1.0 knows no rights or audiences. Its servers must never be trusted to enforce them, and
// today's servers must enforce them on its clients.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout } from "node:timers/promises";

import { type Line, PATIENCE_MS, stopAll } from "../cluster/processes.js";
import { MixedCluster, type Site, SITE_NAMES, SITES } from "./cluster.js";
import { Player } from "./player.js";
import { RELEASED, TODAY, type Version } from "./versions.js";

after(stopAll);

const OPTIONS = { timeout: 3 * PATIENCE_MS };
const UNENFORCEABLE = /cannot be enforced while a server of release 0\.1\.0 is in the cluster/;
/** A ticket with rights has this claim in a form that the release cannot read. */
const UNREADABLE = /bad claim `channels`/;
const RIGHTS = [
  ["--publish", "chat"],
  ["--subscribe", "none"],
  ["--send-to", "gs"],
  ["--create", "none"],
  ["--group", "red"],
  ["--tethered"],
];
const RED = { groups: ["red"] };

function put(object: string, fields: Line = {}): Line {
  return { op: "put", object, at: SITES.east, text: object, ...fields };
}

function publish(text: string, fields: Line = {}): Line {
  return { op: "publish", channel: "orders", area: "everywhere", text, ...fields };
}

function joinServer(cluster: MixedCluster, at: Site, name = `gs-${at}`): Promise<Player> {
  const ticket = cluster.ticket(TODAY, undefined, ["--role", "server"]);
  return Player.join(TODAY, ticket, name, at);
}

/** Logs in and leaves again. It throws with the client's stderr if that fails. */
function visit(version: Version, ticket: string, at: Site = "north"): string {
  const login = ["--ticket", ticket, "--name", "ann", "--at", SITES[at].join()];
  return version.run("client", ...login, "--connect-timeout", "60s");
}

/** At every matcher, whatever its own version. */
async function assertAllIsRefused(cluster: MixedCluster, entry: string): Promise<void> {
  for (const site of SITE_NAMES) {
    const ticket = cluster.ticket(TODAY, [entry], ["--publish", "none"]);
    assert.throws(() => visit(TODAY, ticket, site), UNENFORCEABLE);
  }
  await assertCallsAreRefused(cluster);
}

async function assertCallsAreRefused(cluster: MixedCluster): Promise<void> {
  const watcher = await Player.join(RELEASED, cluster.ticket(TODAY), "watcher", "west");
  await watcher.perform(
    { op: "subscribe", id: "s", channel: "orders", area: "everywhere" },
    { op: "watch", id: "w", area: "everywhere" },
  );
  for (const site of SITE_NAMES) {
    const server = await joinServer(cluster, site);
    for (const line of [
      put("secret", { audience: RED }),
      put("steered", { controller: "watcher", text: "secret" }),
      publish("secret", { audience: RED }),
      { op: "presence" },
      { op: "group", client: "watcher", add: ["red"] },
      { op: "disconnect", client: "watcher" },
    ]) {
      // Only a matcher of today knows of the others, so its refusal of a queued line comes later.
      const before = server.trouble.length;
      await server.process.attempt(line);
      await server.process.until("a refusal", () => server.trouble.length > before);
      assert.match(
        String(server.trouble[before]?.message),
        UNENFORCEABLE,
        `${JSON.stringify(line)} in the ${site}`,
      );
    }
    await server.perform(put("open"), publish("open"));
    await watcher.process.next("message", { from: server.name });
    await watcher.process.next("enter", { object: `${server.name}/open` });
  }
  assert.deepEqual(watcher.texts({ text: "secret" }), []);
}

test("one released matcher makes a cluster refuse, until it is upgraded", OPTIONS, async () => {
  const versionAt = (site: Site): Version => (site === "west" ? RELEASED : TODAY);
  const cluster = await MixedCluster.start(TODAY, [TODAY], versionAt);
  await assertAllIsRefused(cluster, cluster.entryAddresses.join());

  const server = await joinServer(cluster, "north", "last");
  await cluster.replaceMatcher("west", TODAY);
  // No event tells a client that the last released server has gone.
  const deadline = AbortSignal.timeout(PATIENCE_MS);
  while ((await server.process.attempt({ op: "presence" })).event !== "ok") {
    assert.ok(!deadline.aborted, "presence is still refused");
    await setTimeout(100);
  }
  visit(TODAY, cluster.ticket(TODAY, undefined, ["--publish", "none"]));
  await server.process.next("left", { name: "ann", cause: "left" });
});

test("so does one released entry server, at today's entry server too", OPTIONS, async () => {
  const cluster = await MixedCluster.start(TODAY, [TODAY, RELEASED], () => TODAY);
  const [todays = "", released = ""] = cluster.entryAddresses;
  await assertAllIsRefused(cluster, todays);
  const ticket = cluster.ticket(TODAY, [released], ["--publish", "none"]);
  assert.throws(() => visit(TODAY, ticket), UNREADABLE);
});

test("a released cluster refuses a ticket with any right, and every call", OPTIONS, async () => {
  const cluster = await MixedCluster.start(RELEASED, [RELEASED], () => RELEASED);
  for (const flags of RIGHTS) {
    const ticket = cluster.ticket(TODAY, undefined, flags);
    for (const version of [RELEASED, TODAY])
      assert.throws(() => visit(version, ticket), UNREADABLE);
  }
  visit(RELEASED, cluster.ticket(TODAY, undefined, ["--channel", "chat"]));
  await assertCallsAreRefused(cluster);
});

test("a released client gets just what it is in the audience of", OPTIONS, async () => {
  const cluster = await MixedCluster.start(TODAY, [TODAY], () => TODAY);
  const server = await joinServer(cluster, "east");
  const inRed = cluster.ticket(TODAY, undefined, ["--group", "red"]);
  const ann = await Player.join(RELEASED, inRed, "ann", "west");
  const bob = await Player.join(RELEASED, cluster.ticket(RELEASED), "bob", "east");
  /** A message never overtakes its sender's puts, so the views are whole once it has come. */
  const settle = async (text: string): Promise<void> => {
    await server.perform(publish(text));
    for (const player of [ann, bob]) await player.process.next("message", { text });
  };
  const forBob = { audience: { names: ["bob"] } };
  await server.perform(put("red", { audience: RED }), put("plan", { audience: {} }));
  for (const player of [ann, bob]) {
    await player.perform(
      { op: "subscribe", id: "s", channel: "orders", area: "everywhere" },
      { op: "watch", id: "w", area: "everywhere" },
    );
  }
  await server.perform(
    put("bag", forBob),
    { op: "emit", object: "bag", text: "coin" },
    publish("to red", { audience: RED }),
    publish("to bob", forBob),
  );
  await ann.process.next("enter", { text: "red" });
  await bob.process.next("emitted", { text: "coin" });
  await settle("first");
  assert.deepEqual([ann.view, bob.view], [{ "gs-east/red": "red" }, { "gs-east/bag": "bag" }]);

  await server.perform(
    { op: "group", client: "ann", remove: ["red"] },
    { op: "group", client: "bob", add: ["red"] },
    put("red", { text: "new red" }),
    publish("to new red", { audience: RED }),
  );
  await ann.process.next("leave");
  await bob.process.until("the new state", () => bob.view["gs-east/red"] === "new red");
  await settle("second");
  assert.deepEqual(ann.texts({ event: "message" }), ["to red", "first", "second"]);
  assert.deepEqual(bob.texts({ event: "message" }), ["to bob", "first", "to new red", "second"]);
  const sightings = [{ event: "enter" }, { event: "update" }, { event: "emitted" }];
  assert.deepEqual([ann.view, ann.texts(...sightings)], [{}, ["red"]]);
  assert.deepEqual([bob.texts({ text: "plan" }), ann.trouble, bob.trouble], [[], [], []]);
});
