// The rest of the API, between clients of different matchers.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Cluster, rustClient } from "../cluster/processes.js";
import { openKit } from "./browser.js";

const cluster = await Cluster.start("api");
for (const site of ["250,500", "750,500"]) await cluster.addMatcher(site);

test("each shape matches exactly, and a cancelled subscription falls silent", async (t) => {
  const page = await openKit(t);
  const heard = await page.evaluate(async (ticket) => {
    const { Area } = kit;
    const at = (x: number, y: number, z?: number): { x: number; y: number; z?: number } => ({
      x,
      y,
      z,
    });
    const [ann, bob] = [
      await kit.join(ticket, "ann", at(100, 0)),
      await kit.join(ticket, "bob", at(900, 0)),
    ];
    const areas = {
      point: Area.point(at(0.1, 0)),
      circle: Area.following(Area.circle(at(-100, 0), 1)),
      rect: Area.rect(at(0, 0), at(1, 1)),
      polygon: Area.polygon([at(0, -1), at(1, -1), at(0, 1)]),
      sphere: Area.sphere(at(0, 0, 9), 1),
    };
    for (const [channel, area] of Object.entries(areas)) {
      await ann.client.subscribe(channel, area);
      bob.client.publish(channel, at(1.1, 0, 9), "outside");
      bob.client.publish(channel, at(0.1, 0, 9), "inside");
    }
    const own = await ann.client.subscribe("own", Area.everywhere(), { echo: true });
    await bob.client.flush();
    await ann.until("message sphere");
    ann.client.publish("own", Area.everywhere(), "echo");
    await ann.until("message own");
    await own.cancel();
    bob.client.publish("own", at(0, 0), "unheard");
    bob.client.send("ann", "last");
    await ann.until("direct");
    return ann.log;
  }, cluster.ticket("shapes"));
  const inside = ["point", "circle", "rect", "polygon", "sphere"].map((c) => `message ${c} inside`);
  assert.deepEqual(heard, [...inside, "message own echo", "direct bob last"]);
});

test("payloads arrive whole, from none to a mebibyte, on both lanes", async (t) => {
  const page = await openKit(t);
  const sizes = [0, 1, 1000, 1150, 1190, 1250, 1400, 1500, 70_000, 1 << 20];
  const arrived = await page.evaluate(
    async ({ ticket, sizes }) => {
      const ann = await kit.join(ticket, "ann", { x: 100, y: 0 });
      const bob = await kit.join(ticket, "bob", { x: 900, y: 0 });
      const arrived = new Set<string>();
      ann.client.on("message", ({ bytes, reliable }) => {
        const isIntact = bytes.every((byte, index) => byte === index % 251);
        arrived.add(`${bytes.length} ${String(reliable)} ${String(isIntact)}`);
      });
      for (const size of sizes) {
        const bytes = Uint8Array.from({ length: size }, (_, index) => index % 251);
        for (const reliable of [true, false]) {
          const channel = `${size}-${String(reliable)}`;
          await ann.client.subscribe(channel, kit.Area.everywhere());
          await bob.client.room();
          const send = (): number =>
            bob.client.publish(channel, { x: 0, y: 0 }, bytes, { reliable });
          send();
          // A datagram may be lost, but not every one.
          const again = reliable ? undefined : setInterval(send, 1000);
          await ann.until(`message ${channel}`);
          clearInterval(again);
        }
      }
      return [...arrived];
    },
    { ticket: cluster.ticket("sizes"), sizes },
  );
  assert.deepEqual(
    arrived,
    sizes.flatMap((size) => [`${size} true true`, `${size} false true`]),
  );
});

test("what a server refuses is a typed error, and the session goes on", async (t) => {
  const page = await openKit(t);
  const result = await page.evaluate(async (ticket) => {
    const here = { x: 0, y: 0 };
    const ann = await kit.join(ticket, "ann", here);
    const bowTie = kit.Area.polygon([here, { x: 1, y: 1 }, { x: 1, y: 0 }, { x: 0, y: 1 }]);
    const failures = [
      await kit.failure(ann.client.subscribe("c", bowTie)),
      await kit.failure(ann.client.interact("nobody/ship", "hit")),
      await kit.failure(ann.client.interact("ann/nothing", "hit")),
      await kit.failure(kit.join(ticket.replace(/\.[^.]{4}([^.]*)$/, ".AAAA$1"), "eve", here)),
    ];
    const number = ann.client.send("nobody", "hello");
    await ann.client.flush();
    const again = await kit.join(ticket, "ann", here);
    await ann.client.closed;
    await again.client.leave();
    return {
      kinds: failures.map((text) => text.split(":")[0]),
      number,
      logs: [ann.log, again.log],
    };
  }, cluster.ticket("errors"));
  assert.deepEqual(result.kinds, ["invalid", "notFound", "notFound", "ticket"]);
  const rejected = `rejected ${result.number} notFound`;
  assert.deepEqual(result.logs, [[rejected, "closed replaced"], ["closed closed"]]);
});

test("interactions go both ways between a browser and Rust", async (t) => {
  const ticket = cluster.ticket("interactions");
  const rust = await rustClient(ticket, "rust", "900,0");
  await rust.perform({ op: "put", object: "door", at: [900, 0], text: "" }, { op: "flush" });
  const page = await openKit(t);
  const web = await page.evaluateHandle(async (ticket) => {
    const { client } = await kit.join(ticket, "web", { x: 100, y: 0 });
    const asked: string[] = [];
    client.create("blocks/7");
    client.on("interaction", (ask) => {
      asked.push(`${ask.from} ${ask.command} ${ask.object.name} ${ask.text()}`);
      ask.reply("ouch");
    });
    await client.interact("rust/door", "knock", "twice");
    return asked;
  }, ticket);
  await rust.next("interaction", {
    from: "web",
    object: "rust/door",
    command: "knock",
    text: "twice",
  });
  await rust.perform({ op: "interact", object: "web/blocks/7", command: "attack", text: "3" });
  assert.deepEqual(await web.jsonValue(), ["rust attack web/blocks/7 3"]);
});

test("an object changes hands without leaving a Rust watcher's view", async (t) => {
  const ticket = cluster.ticket("handover");
  const rust = await rustClient(ticket, "rust", "900,0");
  await rust.perform({ op: "watch", id: "w", area: "everywhere" });
  const page = await openKit(t);
  const result = await page.evaluate(async (ticket) => {
    const ann = await kit.join(ticket, "ann", { x: 100, y: 0 });
    const bob = await kit.join(
      ticket,
      "bob",
      { x: 900, y: 0 },
      { adopts: ({ type }) => type === "ball" },
    );
    const cy = await kit.join(ticket, "cy", { x: 100, y: 0 });
    const ball = ann.client.create("ball", { state: "ann's", eventsKept: 2 });
    for (const text of ["a", "b", "c"]) ball.emit(text);
    const refusals = [await kit.failure(ball.give("rust")), await kit.failure(ball.give("nobody"))];
    await ball.give("bob");
    await bob.until("adopted ann/ball ann");
    bob.client.on("interaction", (ask) =>
      ask.command === "kick" ? ask.reply("goal") : ask.refuse("no"),
    );
    bob.client.managed[0]?.update({ state: "bob's" });
    bob.client.managed[0]?.emit("d");
    await bob.client.flush();
    // Out of view, so the owner must pass the asker on.
    const reply = (await cy.client.interact("ann/ball", "kick")).text();
    refusals.push(await kit.failure(cy.client.interact("ann/ball", "steal")));
    cy.client.setEventFloor("ann/ball", 1);
    await cy.client.watch(kit.Area.everywhere(), { types: ["ball"] });
    await cy.until("emitted 3");
    await ann.client.leave();
    bob.client.managed[0]?.update({ state: "still bob's" });
    await cy.until("update");
    return {
      kinds: refusals.map((text) => text.split(":")[0]),
      reply,
      isAnns: ball.isManaged,
      log: cy.log.filter((line) => line !== "watched"),
    };
  }, ticket);
  assert.deepEqual(result, {
    kinds: ["refused", "notFound", "refused"],
    reply: "goal",
    isAnns: false,
    log: [
      "enter ann/ball bob's",
      "skipped 1-2",
      "emitted 2 c",
      "emitted 3 d",
      "update ann/ball bob still bob's",
    ],
  });
  await rust.next("update", { object: "ann/ball", text: "still bob's" });
  assert.deepEqual([rust.events("enter").length, rust.events("leave")], [1, []]);
});

test("a watcher reckons where an object is, within its budget of the nearest", async (t) => {
  const page = await openKit(t);
  const result = await page.evaluate(async (ticket) => {
    const ann = await kit.join(ticket, "ann", { x: 100, y: 0 });
    const bob = await kit.join(ticket, "bob", { x: 900, y: 0 });
    const ship = ann.client.create("ship", { at: { x: 890, y: 0 } });
    ann.client.create("rock", { at: { x: 0, y: 0 } });
    await ann.client.flush();
    bob.client.setBudget({ nearest: 1, bytesPerSecond: 50_000 });
    const falloff = { fullRadius: 100, minRadius: 200, sleepMaxMs: 1500 };
    await bob.client.watch(kit.Area.aroundMe(2000), { falloff, leaveMargin: 5 });
    await bob.until("enter ann/ship");
    const before = ann.client.now();
    ship.update({ at: { x: 890, y: 0 }, velocity: { x: 0, y: 10 } });
    const after = ann.client.now();
    await bob.until("update");
    const ys = [before - 1, after].map(
      (ms) => bob.client.objects.get("ann/ship")?.predictedAt(ms + 2000).y,
    );
    return { ys, inView: [...bob.client.objects.keys()] };
  }, cluster.ticket("reckoning"));
  const [early = NaN, late = NaN] = result.ys;
  assert.ok(early <= 20 && 20 <= late && late - early < 10, `${early}, ${late}`);
  assert.deepEqual(result.inView, ["ann/ship"]);
});
