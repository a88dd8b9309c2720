// A browser and a Rust client, through handoffs, a drain and a crash.

import assert from "node:assert/strict";
import { test } from "node:test";

import { HANDOFFS, numbers, publish, threeMatchers, SCENERY } from "../cluster/borders.js";
import { rustClient } from "../cluster/processes.js";
import { openKit } from "./browser.js";

test(`numbered messages cross ${HANDOFFS} handoffs both ways, once and in order`, async (t) => {
  const cluster = await threeMatchers("handoffs");
  const ticket = cluster.ticket("g");
  const rust = await rustClient(ticket, "rust", "500,900");
  await rust.perform(...SCENERY);
  const page = await openKit(t);
  const web = await page.evaluateHandle(async (ticket) => {
    const web = await kit.join(ticket, "web", { x: 400, y: 100 });
    await web.client.subscribe("down", kit.Area.aroundMe(200));
    await web.client.watch(kit.Area.aroundMe(200));
    await web.until("enter", 2);
    return web;
  }, ticket);

  const walk = { isOver: false };
  const walking = web
    .evaluate(async (web, handoffs) => {
      const { client } = web;
      const avatar = client.create("avatar");
      let sent = 0;
      const timer = setInterval(() => {
        // Direct sends and publications share one order.
        if (sent % 5 === 0) client.send("rust", `${sent++}`);
        else client.publish("up", client.position, `${sent++}`);
      }, 4);
      for (let lap = 1; lap <= handoffs; lap++) {
        client.move({ x: lap % 2 === 1 ? 600 : 400, y: 100 });
        avatar.update({ at: client.position, state: `lap ${lap}` });
        await web.until("handoff", lap);
        await web.until(lap % 2 === 1 ? "leave rust/tree" : "enter rust/tree", (lap >> 1) + 1);
      }
      clearInterval(timer);
      await client.flush();
      return sent;
    }, HANDOFFS)
    .finally(() => (walk.isOver = true));
  let sentDown = 0;
  while (!walk.isOver) {
    await rust.perform(...numbers(5).map(() => publish("down", `${sentDown++}`)), { op: "flush" });
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  const sentUp = await walking;
  await web.evaluate((web, last) => web.until(`message down ${last}`), sentDown - 1);
  await rust.next((sentUp - 1) % 5 === 0 ? "direct" : "message", { text: `${sentUp - 1}` });
  await rust.next("update", { object: "web/avatar", text: `lap ${HANDOFFS}` });
  const told = (...starts: string[]): Promise<string[]> =>
    web.evaluate((web, starts) => web.told(...starts), starts);

  t.diagnostic(`${sentUp} messages to Rust, ${sentDown} to the browser`);
  assert.ok(sentUp > HANDOFFS && sentDown > HANDOFFS);
  const heard = rust.lines.filter(({ event }) => event === "message" || event === "direct");
  assert.deepEqual(
    heard.map(({ text }) => text),
    numbers(sentUp),
  );
  assert.deepEqual(
    await told("message"),
    numbers(sentDown).map((n) => `message down ${n}`),
  );
  assert.equal((await told("handoff")).length, HANDOFFS);
  assert.deepEqual([await told("gap", "rejected", "closed"), rust.events("gap")], [[], []]);

  // What stayed in view saw no border, and what did not came and went in turn.
  assert.deepEqual(await told("enter rust/stone", "leave rust/stone"), ["enter rust/stone still"]);
  const turns = ["enter rust/tree west", "leave rust/tree far"];
  const expected = Array.from({ length: HANDOFFS + 1 }, (_, lap) => turns[lap % 2]);
  assert.deepEqual(await told("enter rust/tree", "leave rust/tree"), expected);
  assert.deepEqual([rust.events("enter").length, rust.events("leave")], [1, []]);
  await rust.perform({ op: "remove", object: "stone" });
  await web.evaluate((web) => web.until("leave rust/stone removed"));
  await web.evaluate((web) => web.client.leave());
  await rust.next("leave", { object: "web/avatar" });
});

test("a browser rides out a drain unawares, and resumes after its matcher is killed", async (t) => {
  const cluster = await threeMatchers("crash");
  const ticket = cluster.ticket("g");
  const rust = await rustClient(ticket, "rust", "500,900");
  await rust.perform(
    { op: "subscribe", id: "s", channel: "up", area: "everywhere" },
    { op: "put", object: "stone", at: [500, 100], text: "still" },
    { op: "put", object: "ghost", at: [500, 100], text: "boo" },
  );
  const page = await openKit(t);
  const web = await page.evaluateHandle(async (ticket) => {
    const web = await kit.join(ticket, "web", { x: 400, y: 100 });
    web.client.create("avatar", { state: "alive" });
    await web.client.subscribe("down", kit.Area.aroundMe(200));
    await web.client.watch(kit.Area.aroundMe(200));
    await web.until("enter", 2);
    return web;
  }, ticket);
  const home = (): Promise<number> => web.evaluate((web) => web.client.matcher);

  await cluster.matcher(await home()).stop("SIGTERM");
  await web.evaluate((web) => web.until("handoff"));
  assert.deepEqual(await web.evaluate((web) => web.told("gap", "leave")), []);

  const doomed = await home();
  assert.notEqual(doomed, (await rust.next("ready")).matcher);
  await web.evaluate((web) => web.client.publish("up", web.client.position, "0"));
  await rust.next("message", { text: "0" });
  // The browser can notice a kill at once, and a flush that begins during its resume succeeds. So the
  // matcher is only frozen until the flush has begun.
  const frozen = cluster.matcher(doomed).stop("SIGSTOP");
  await rust.perform({ op: "remove", object: "ghost" });
  const begun = await web.evaluateHandle((web) => {
    for (let n = 1; n < 50; n++) web.client.publish("up", web.client.position, `${n}`);
    web.client.managed[0]?.update({ state: "changed meanwhile" });
    return { flush: kit.failure(web.client.flush()) };
  });
  await Promise.all([frozen, cluster.matcher(doomed).stop("SIGKILL")]);
  const flush = await begun.evaluate((begun) => begun.flush);
  await web.evaluate(async (web) => {
    await web.until("gap");
    web.client.publish("up", web.client.position, "50");
  });

  assert.match(flush, /^unconfirmed/);
  assert.notEqual(await home(), doomed);
  await rust.next("message", { text: "50" });
  assert.deepEqual(
    rust.events("message").map(({ text }) => text),
    numbers(51),
  );
  await rust.perform(publish("down", "again"), { op: "watch", id: "w", area: "everywhere" });
  await rust.next("enter", { object: "web/avatar", text: "changed meanwhile" });
  const views = await web.evaluate(async (web) => {
    await web.until("message down again");
    await web.until("leave rust/ghost");
    return [[...web.client.objects.keys()], web.told("enter").length];
  });
  assert.deepEqual(views, [["rust/stone"], 2]);
});
