// A rolling upgrade of a live cluster, and its rollback.

import assert from "node:assert/strict";
import { after, test, type TestContext } from "node:test";
import { setTimeout } from "node:timers/promises";

import { stopAll } from "../cluster/processes.js";
import { MixedCluster, type Site } from "./cluster.js";
import { Player } from "./player.js";
import { BOTH_WAYS, RELEASED, TODAY, type Version } from "./versions.js";
import { Walker } from "./walker.js";

after(stopAll);

/** Spares the CPU. Nothing depends on it. */
const STEP_INTERVAL_MS = 25;
/** Matchers by site, and entry servers by index. Interleaved, so that each meets both versions of the other. */
const ORDER: (number | Site)[] = ["west", 0, "east", 1, "north"];

/** Two of each version. The first two, who differ, wait at each matcher that is about to drain. */
async function startWalkers(cluster: MixedCluster): Promise<Walker[]> {
  const starts = [
    [RELEASED, "ann", "west"],
    [TODAY, "bob", "east"],
    [RELEASED, "cat", "north"],
    [TODAY, "dan", "west"],
  ] as const;
  const walkers: Walker[] = [];
  for (const [version, name, site] of starts) {
    const player = await Player.join(version, cluster.ticket(RELEASED), name, site);
    walkers.push(new Walker(cluster, player, site));
  }
  for (const walker of walkers) walker.peers = walkers.filter((other) => other !== walker);
  await Promise.all(walkers.map((walker) => walker.listen()));
  await Promise.all(walkers.map((walker) => walker.placeObjects()));
  return walkers;
}

/** Clients of both versions get in through the entry server at `address` alone. */
async function checkLogins(cluster: MixedCluster, address: string): Promise<void> {
  for (const [version, issuer] of BOTH_WAYS) {
    const visitor = await Player.join(version, cluster.ticket(issuer, [address]), "eve", "east");
    assert.equal(visitor.home, cluster.matcherAt("east").ready.id);
    await visitor.process.stop("SIGTERM");
  }
}

async function replaceAll(cluster: MixedCluster, walkers: Walker[], to: Version): Promise<void> {
  for (const server of ORDER) {
    if (typeof server === "number") {
      await checkLogins(cluster, await cluster.replaceEntry(server, to));
    } else {
      await Promise.all(walkers.slice(0, 2).map((walker) => walker.waitAt(server)));
      await cluster.replaceMatcher(server, to);
    }
    await Promise.all(walkers.map((walker) => walker.walkRound()));
  }
}

/** Judges by the matchers that each client says it was handed to, from its `first`th on. */
function checkHandoffs(t: TestContext, cluster: MixedCluster, player: Player, first: number): void {
  const versions = player.homes.slice(first).map((id) => cluster.versionOf(id));
  const counts = BOTH_WAYS.map(([from, to]) => {
    const count = versions.filter(
      (version, i) => version === from && versions[i + 1] === to,
    ).length;
    assert.ok(count > 0, `${player.name} was never handed from ${from.name} to ${to.name}`);
    return `${count} from ${from.name} to ${to.name}`;
  });
  t.diagnostic(`${player.name}, a client of ${player.version.name}: handoffs ${counts.join(", ")}`);
}

test(`a cluster goes from ${RELEASED.name} to today and back, and play goes on`, async (t) => {
  const cluster = await MixedCluster.start(RELEASED, [RELEASED, RELEASED], () => RELEASED);
  const walkers = await startWalkers(cluster);

  const done = new AbortController();
  const walk = async (walker: Walker): Promise<void> => {
    while (!done.signal.aborted) await Promise.all([walker.step(), setTimeout(STEP_INTERVAL_MS)]);
  };
  const operate = async (): Promise<void> => {
    for (const version of [TODAY, RELEASED]) {
      const starts = walkers.map(({ player }) => ({ player, first: player.homes.length - 1 }));
      await replaceAll(cluster, walkers, version);
      t.diagnostic(`on the way to ${version.name}:`);
      for (const { player, first } of starts) checkHandoffs(t, cluster, player, first);
    }
  };
  await Promise.all([operate(), ...walkers.map(walk)].map((it) => it.finally(() => done.abort())));

  for (const walker of walkers) await walker.verify();
  const sent = walkers.reduce((sum, { sent, peers }) => sum + sent * peers.length, 0);
  t.diagnostic(`${sent} reliable messages arrived once and in order, with no gap`);
});
