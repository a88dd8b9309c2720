// A client of one version on servers of the other, talking to a client of the servers' version.

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { numbers } from "../cluster/borders.js";
import { type Line, stopAll } from "../cluster/processes.js";
import { MixedCluster, type Site, SITES } from "./cluster.js";
import { Player } from "./player.js";
import { BOTH_WAYS, type Version } from "./versions.js";

after(stopAll);

const HEAR_AND_SEE_ALL: Line[] = [
  { op: "subscribe", id: "s", channel: "chat", area: "everywhere" },
  { op: "watch", id: "w", area: "everywhere" },
];

function publish(text: string, reliable = true): Line {
  return { op: "publish", channel: "chat", area: { point: SITES.east }, text, reliable };
}

/**
 * The guest's version makes the keys. Each version signs the other's ticket, so both read the other's
 * tickets, and the servers' version reads the guest's signing key.
 */
async function meet(
  guests: Version,
  servers: Version,
  guestsHome = servers,
): Promise<[Player, Player, MixedCluster]> {
  const versionAt = (site: Site): Version => (site === "west" ? guestsHome : servers);
  const cluster = await MixedCluster.start(guests, [servers], versionAt);
  const guest = await Player.join(guests, cluster.ticket(servers), "guest", "west");
  const local = await Player.join(servers, cluster.ticket(guests), "local", "north");
  await Promise.all([guest.perform(...HEAR_AND_SEE_ALL), local.perform(...HEAR_AND_SEE_ALL)]);
  assert.notEqual(guest.home, local.home);
  return [guest, local, cluster];
}

async function sendMessages(from: Player, to: Player): Promise<void> {
  const reliable = [...numbers(50), "", "x".repeat(100_000), "last"];
  const isDirect = (index: number): boolean => index % 3 === 0;
  await from.perform(
    ...reliable.map((text, i) => (isDirect(i) ? { op: "send", to: to.name, text } : publish(text))),
  );
  await to.process.next("message", { text: "last" });
  assert.deepEqual(to.texts({ from: from.name }), reliable);
  assert.equal(to.texts({ event: "direct" }).length, reliable.filter((_, i) => isDirect(i)).length);

  // The second is too long for a datagram.
  for (const text of ["short", "y".repeat(5000)]) {
    for (let tries = 0; to.texts({ text }).length === 0; tries++) {
      assert.ok(tries < 1000, `no unreliable message of ${text.length} bytes reached ${to.name}`);
      await from.perform(publish(text, false));
    }
  }
}

async function showObject(owner: Player, watcher: Player): Promise<void> {
  const object = `${owner.name}/ship/7`;
  const put = { op: "put", object: "ship/7" };
  await owner.perform({ ...put, at: SITES.east, text: "new" });
  await watcher.process.next("enter", { object, version: 0, text: "new" });
  await owner.perform({ ...put, at: [0.1, 2, 3], velocity: [1.5, -2] });
  const moved = await watcher.process.next("update", { object, version: 1, text: "new" });
  assert.deepEqual(moved.at, [0.1, 2, 3]);
  assert.deepEqual(moved.velocity, [1.5, -2, 0]);
  await owner.perform({ ...put, at: SITES.west, text: "hit" });
  await watcher.process.next("update", { object, text: "hit" });
  await owner.perform({ op: "emit", object: "ship/7", text: "bang" });
  await watcher.process.next("emitted", { object, number: 0, text: "bang" });
  await watcher.perform({ op: "interact", object, command: "board", text: "ahoy" });
  await owner.process.next("interaction", { from: watcher.name, command: "board", text: "ahoy" });
  await owner.perform({ op: "remove", object: "ship/7" });
  await watcher.process.next("leave", { object });
}

async function rideOutCrash(guest: Player, local: Player, cluster: MixedCluster): Promise<void> {
  await guest.perform({ op: "put", object: "avatar", at: [0, 0], text: "before" });
  await cluster.matcherAt("west").stop("SIGKILL");
  // No flush from here on: one may fail until every matcher has noticed the crash.
  await guest.process.perform(publish("lost at first"));
  await guest.process.next("gap");
  await guest.process.perform({ op: "put", object: "avatar", at: [0, 0], text: "after" });
  await local.process.perform(publish("welcome back"));
  await guest.process.next("message", { text: "welcome back" });
  await local.process.until("the new state", () => local.view["guest/avatar"] === "after");
  await local.process.next("message", { text: "lost at first" });
}

for (const [guests, servers] of BOTH_WAYS) {
  void describe(
    `a client of ${guests.name} on servers of ${servers.name}`,
    { concurrency: true },
    () => {
      test("sends and gets reliable, direct and unreliable messages", async () => {
        const [guest, local] = await meet(guests, servers);
        await sendMessages(guest, local);
        await sendMessages(local, guest);
        assert.deepEqual([guest.trouble, local.trouble], [[], []]);
      });

      test("shows and sees objects, their events and their interactions", async () => {
        const [guest, local] = await meet(guests, servers);
        await showObject(guest, local);
        await showObject(local, guest);
        assert.deepEqual([guest.view, local.view, guest.trouble, local.trouble], [{}, {}, [], []]);
      });

      test("is handed off with its subscription, its view and its object", async () => {
        const [guest, local, cluster] = await meet(guests, servers);
        const route: Site[] = ["east", "north", "west", "north", "east", "west"];
        for (const [lap, site] of route.entries()) {
          const turn = [publish(`${lap}`), { op: "put", object: "avatar", at: [0, 0], text: site }];
          await Promise.all([
            guest.perform({ op: "move", to: SITES[site] }, ...turn),
            local.perform(...turn),
          ]);
          const { id } = cluster.matcherAt(site).ready;
          await guest.process.until(`a handoff to the ${site}`, () => guest.home === id);
        }
        for (const [from, to] of [[guest, local] as const, [local, guest] as const]) {
          await from.perform(publish("6"), {
            op: "put",
            object: "avatar",
            at: [0, 0],
            text: "home",
          });
          await to.process.next("message", { text: "6" });
          await to.process.next("update", { text: "home" });
          assert.deepEqual(to.texts({ event: "message" }), numbers(7));
          assert.deepEqual(to.view, { [`${from.name}/avatar`]: "home" });
          assert.deepEqual([to.trouble, to.process.events("leave")], [[], []]);
        }
      });

      test("resumes when its matcher is killed, and sends again what was lost", async () => {
        await rideOutCrash(...(await meet(guests, servers)));
      });

      test("resumes there when a matcher of its own version is killed", async () => {
        await rideOutCrash(...(await meet(guests, servers, guests)));
      });
    },
  );
}
