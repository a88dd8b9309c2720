// A page that goes away has left, and a server is told so without waiting for a time-out.

import assert from "node:assert/strict";
import { test, type TestContext } from "node:test";

import type { JSHandle, Page } from "playwright-core";

import { Cluster } from "../cluster/processes.js";
import { openKit, openTab, ORIGIN } from "./browser.js";
import type { Player } from "./kit.js";

const cluster = await Cluster.start("leaving");
for (const site of ["250,500", "750,500"]) await cluster.addMatcher(site);

/** A server that is told of all players and objects, and a tab in which Ann has made a ship. */
async function start(t: TestContext, game: string): Promise<[JSHandle<Player>, Page]> {
  const page = await openKit(t);
  const server = await page.evaluateHandle(
    async (ticket) => {
      const server = await kit.join(ticket, "gs", { x: 100, y: 0 });
      await Promise.all([server.client.presence(), server.client.watch(kit.Area.everywhere())]);
      return server;
    },
    cluster.ticketWith(game, "--name gs --role server"),
  );
  const tab = await openTab(page);
  await tab.evaluate(async (ticket) => {
    const ann = await kit.join(ticket, "ann", { x: 900, y: 0 });
    ann.client.create("ship");
    addEventListener("pagehide", () => ann.log.push(`open ${String(ann.client.isOpen)}`));
    addEventListener("upload", () => ann.client.send("gs", new Uint8Array(1 << 20)));
    addEventListener("pageshow", () => {
      const again = kit.join(ticket, "ann", { x: 900, y: 0 });
      void again.then(({ client }) => client.send("gs", ann.log.join()));
    });
  }, cluster.ticket(game));
  await server.evaluate((it) =>
    Promise.all([it.until("joined ann"), it.until("enter")]).then(() => 0),
  );
  return [server, tab];
}

const ways: Record<string, (tab: Page) => Promise<unknown>> = {
  closed: (tab) => tab.close(),
  "closed behind a long upload": async (tab) => {
    await tab.evaluate(() =>
      addEventListener("pagehide", () => dispatchEvent(new Event("upload"))),
    );
    await tab.close({ runBeforeUnload: true });
  },
  reloaded: (tab) => tab.reload(),
  "taken to another site": (tab) => tab.goto("data:text/html,elsewhere"),
};

for (const [way, go] of Object.entries(ways)) {
  test(`a player whose tab is ${way} has left, and its objects are removed`, async (t) => {
    const [server, tab] = await start(t, way.replaceAll(" ", "-"));
    await go(tab);
    const told = await server.evaluate(async (server) => {
      await server.until("left");
      await server.until("leave");
      return server.told("left", "leave").sort();
    });
    assert.deepEqual(told, ["leave ann/ship removed", "left ann left"]);
  });
}

test("a page in the back/forward cache has left, knows it on return, and can join again", async (t) => {
  const [server, tab] = await start(t, "cache");
  await tab.goto(`${ORIGIN}/kit.html?next`);
  await server.evaluate((server) => server.until("left"));
  const heard = server.evaluate(({ client }) => {
    return new Promise((resolve) => client.on("direct", (direct) => resolve(direct.text())));
  });
  await tab.evaluate(() => history.back());
  // Only a page that has been kept still has its listener and its log.
  await server.evaluate((server) => server.until("direct"));
  assert.equal(await heard, "open true,closed closed");
  const told = await server.evaluate(async (server) => {
    await server.until("joined", 2);
    return server.told("joined", "left");
  });
  assert.deepEqual(told, ["joined ann player", "left ann left", "joined ann player"]);
});
