// Long transfers beside short messages, and the order of one writer, through real matchers.

import assert from "node:assert/strict";
import { test } from "node:test";

import { numbers, threeMatchers } from "../cluster/borders.js";
import { rustClient } from "../cluster/processes.js";
import { openKit } from "./browser.js";
import type { Player } from "./kit.js";

/** What became of the transfers in one direction. */
interface Transfers {
  sent: number;
  heard: Record<"bulk" | "plain", string[]>;
  troubles: string[];
}

test("long messages and long states arrive in pieces, whole and in order", async (t) => {
  const ticket = (await threeMatchers("pieces")).ticket("g");
  const rust = await rustClient(ticket, "rust", "500,900");
  const page = await openKit(t);
  const web = await page.evaluateHandle(async (ticket) => {
    const side = kit.meterSideStreams();
    const player = await kit.join(ticket, "web", { x: 400, y: 100 });
    const texts: string[] = [];
    player.client.on("message", (message) => texts.push(message.text()));
    player.client.on("direct", (direct) => texts.push(direct.text()));
    player.client.on("enter", ({ state }) => texts.push(state.text()));
    player.client.on("update", ({ state }) => texts.push(state.text()));
    await player.client.subscribe("down", kit.Area.aroundMe(200));
    await player.client.watch(kit.Area.aroundMe(200));
    await player.until("watched");
    return { side, player, texts };
  }, ticket);
  const long = (label: string): Promise<string> =>
    page.evaluate((label) => kit.longText(label, 400_000), label);
  const [map, news, letter, redrawn] = await Promise.all(["map", "news", "dear", "new"].map(long));
  const area = { point: [400, 100] };

  await rust.perform(
    { op: "put", object: "map", at: [400, 100], text: map },
    { op: "publish", channel: "down", area, text: news },
    { op: "publish", channel: "down", area, text: "short" },
    { op: "send", to: "web", text: letter },
  );
  await web.evaluate(({ player }) => player.until("direct"));
  await rust.perform(
    { op: "put", object: "map", at: [400, 100], text: redrawn },
    { op: "publish", channel: "down", area, text: "last" },
  );
  await web.evaluate(({ player }) => player.until("message down last"));

  const { texts, side } = await web.evaluate(({ texts, side }) => ({ texts, side }));
  const expected = [map, news, "short", letter, redrawn, "last"];
  assert.deepEqual(
    texts.map((text) => expected.indexOf(text)),
    [...expected.keys()],
  );
  assert.ok(side.down > 4 * 400_000 && side.up === 0, JSON.stringify(side));
});

test("a chat message overtakes its sender's bulk sends, which keep their order", async (t) => {
  const cluster = await threeMatchers("bulk");
  const page = await openKit(t);
  const { told, intact, side } = await page.evaluate(async (ticket) => {
    const side = kit.meterSideStreams();
    const { client } = await kit.join(ticket, "ann", { x: 400, y: 100 });
    const bob = await kit.join(ticket, "bob", { x: 600, y: 100 });
    const texts = ["0", "1", "2", "3"].map((label) => kit.longText(label, 1 << 20));
    const intact: number[] = [];
    bob.client.on("message", (message) => intact.push(texts.indexOf(message.text())));
    bob.client.on("direct", (direct) => intact.push(texts.indexOf(direct.text())));
    await bob.client.subscribe("c", kit.Area.everywhere());

    for (const [index, text] of texts.entries()) {
      if (index % 2 === 0) client.publish("c", client.position, text, { bulk: true });
      else client.send("bob", text, { bulk: true });
    }
    client.publish("c", client.position, "hello");
    await client.leave();
    await bob.until("direct ann 3");
    return { told: bob.log, intact: intact.filter((index) => index >= 0), side };
  }, cluster.ticket("g"));

  // The last cannot even start until the three before it have been confirmed.
  assert.deepEqual([told.length, told.at(-1)], [5, "direct ann 3"]);
  assert.ok(told.includes("message c hello"));
  assert.deepEqual(intact, [0, 1, 2, 3]);
  assert.ok(side.up > 4 << 20 && side.down > 4 << 20, JSON.stringify(side));
});

test("uploads and downloads cross handoffs, once and in order", async (t) => {
  const HANDOFFS = 6;
  const cluster = await threeMatchers("transfers");
  const page = await openKit(t);
  const ends = await page.evaluate(
    async ([ticket, handoffs]) => {
      const walker = await kit.join(ticket, "walker", { x: 400, y: 100 });
      const still = await kit.join(ticket, "still", { x: 500, y: 900 });
      const text = (label: string): string => kit.longText(label, 150_000);
      const walk = async (): Promise<void> => {
        for (let lap = 1; lap <= handoffs; lap++) {
          await walker.until("message", walker.told("message").length + 1);
          walker.client.move({ x: lap % 2 === 1 ? 600 : 400, y: 100 });
          await walker.until("handoff", lap);
        }
      };
      /** Keeps a bulk transfer and a plain one under way, until the walk is over. */
      const transfer = async (from: Player, to: Player): Promise<Transfers> => {
        const heard = { bulk: [] as string[], plain: [] as string[] };
        const check = (got: string): string => {
          const label = got.slice(0, 20).trim();
          return got === text(label) ? label : "damaged";
        };
        to.client.on("message", (message) => heard.bulk.push(check(message.text())));
        to.client.on("direct", (direct) => heard.plain.push(check(direct.text())));
        await to.client.subscribe(to.client.name, kit.Area.aroundMe(2000));
        let sent = 0;
        for (; walker.told("handoff").length < handoffs; sent++) {
          from.client.publish(to.client.name, { x: 500, y: 500 }, text(`${sent}`), { bulk: true });
          from.client.send(to.client.name, text(`${sent}`));
          await Promise.all([to.until("message", sent + 1), to.until("direct", sent + 1)]);
        }
        await from.client.flush();
        return { sent, heard, troubles: to.told("gap", "rejected", "closed") };
      };
      const [up, down] = await Promise.all([
        transfer(walker, still),
        transfer(still, walker),
        walk(),
      ]);
      return [up, down];
    },
    [cluster.ticket("g"), HANDOFFS] as const,
  );

  for (const { sent, heard, troubles } of ends) {
    t.diagnostic(`${sent} transfers of each kind`);
    assert.deepEqual([heard, troubles], [{ bulk: numbers(sent), plain: numbers(sent) }, []]);
  }
});

test("a message never overtakes its writer's new object or new state", async (t) => {
  const ROUNDS = 40;
  const cluster = await threeMatchers("order");
  const page = await openKit(t);
  const told = await page.evaluate(
    async ([ticket, rounds]) => {
      const { client } = await kit.join(ticket, "ann", { x: 400, y: 100 });
      const bob = await kit.join(ticket, "bob", { x: 600, y: 100 });
      await bob.client.subscribe("c", kit.Area.everywhere());
      await bob.client.watch(kit.Area.everywhere());
      await bob.until("watched");
      for (let round = 0; round < rounds; round++) {
        const door = client.create(`door/${round}`, { state: "shut" });
        client.publish("c", client.position, "made");
        await bob.until("message", round + 1);
        door.update({ state: "open" });
        client.send("bob", "opened");
        await bob.until("direct", round + 1);
      }
      return bob.log.slice(1);
    },
    [cluster.ticket("g"), ROUNDS] as const,
  );

  const round = (n: string): string[] => [
    `enter ann/door/${n} shut`,
    "message c made",
    `update ann/door/${n} ann open`,
    "direct ann opened",
  ];
  assert.deepEqual(told, numbers(ROUNDS).flatMap(round));
});

test("`watched` follows the last of 10,000 objects, and names its watch", async (t) => {
  const cluster = await threeMatchers("wide");
  const page = await openKit(t);
  const result = await page.evaluate(async (ticket) => {
    const { client } = await kit.join(ticket, "ann", { x: 400, y: 100 });
    for (let id = 0; id < 10_000; id++) {
      client.create(`tree/${id}`, { at: { x: (id % 100) * 10, y: Math.floor(id / 100) * 10 } });
    }
    await client.flush();
    const bob = await kit.join(ticket, "bob", { x: 600, y: 100 });
    const watched = new Promise((resolve) => bob.client.on("watched", (it) => resolve(it.watch)));
    const watch = await bob.client.watch(kit.Area.everywhere());
    await bob.until("watched");
    const isNamed = (await watched) === watch;
    return { isNamed, before: bob.log.indexOf("watched"), inView: bob.client.objects.size };
  }, cluster.ticket("g"));

  assert.deepEqual(result, { isNamed: true, before: 10_000, inView: 10_000 });
});
