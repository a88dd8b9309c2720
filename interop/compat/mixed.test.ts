// The released C program `api`, which tries every call, on matchers of both versions. Its clients live
// at different matchers, so one version issues a transfer token that the other must accept.

import assert from "node:assert/strict";
import { after, test } from "node:test";

import { GAME_DIR, PATIENCE_MS, Process, stopAll } from "../cluster/processes.js";
import { MixedCluster } from "./cluster.js";
import { BOTH_WAYS } from "./versions.js";

after(stopAll);

for (const [one, rest] of BOTH_WAYS) {
  const name = `every call works between a matcher of ${one.name} and two of ${rest.name}`;
  test(name, { timeout: 3 * PATIENCE_MS }, async () => {
    const cluster = await MixedCluster.start(one, [rest], (site) => (site === "west" ? one : rest));
    const api = new Process(`${GAME_DIR}/bin/api`, [cluster.ticket(one)]);
    await api.next("text", { text: "all passed" });
    assert.equal(await api.exited, 0);
  });
}
