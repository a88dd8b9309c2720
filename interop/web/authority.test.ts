// A game with authority, whose servers and players are on different matchers.

import assert from "node:assert/strict";
import { test } from "node:test";

import { Cluster } from "../cluster/processes.js";
import { openKit } from "./browser.js";

const cluster = await Cluster.start("authority");
for (const site of ["250,500", "750,500"]) await cluster.addMatcher(site);

const WEST = { x: 100, y: 0 };
const EAST = { x: 900, y: 0 };

function tickets(game: string, rights = ""): { server: string; player: string } {
  return {
    server: cluster.ticketWith(game, "--name * --role server"),
    player: cluster.ticketWith(game, `--name * --group red ${rights}`.trim()),
  };
}

test("audiences follow puts and groups, and everything tells its sender's role", async (t) => {
  const page = await openKit(t);
  const result = await page.evaluate(
    async ({ server, player, WEST, EAST }) => {
      const { Area } = kit;
      const [gs, ann] = [await kit.join(server, "gs", WEST), await kit.join(player, "ann", EAST)];
      const roles: string[] = [];
      for (const type of ["message", "direct", "enter"] as const) {
        ann.client.on(type, ({ role }) => roles.push(role));
      }
      gs.client.on("interaction", (ask) => ask.reply(ask.role));
      await ann.client.subscribe("world", Area.aroundMe(50));
      await ann.client.watch(Area.aroundMe(50), { serversOnly: true, echo: true });
      ann.client.create("fake");
      const spy = gs.client.create("spy", { at: EAST, audience: { groups: ["blue"] }, state: "a" });
      gs.client.publish("world", EAST, "blue", { audience: { groups: ["blue"] } });
      gs.client.publish("world", EAST, "red", { audience: { groups: ["red"] } });
      await ann.until("message");
      await gs.client.group("ann", { add: ["blue"], remove: ["red"] });
      await ann.until("enter gs/spy");
      spy.update({ audience: {}, state: "secret" });
      await ann.until("leave");
      gs.client.create("bag", { audience: { names: ["ann"], anywhere: true }, state: "far" });
      await ann.until("enter gs/bag");
      spy.update({ audience: null, state: "b" });
      await ann.until("enter gs/spy", 2);
      gs.client.send("ann", "last");
      await ann.until("direct");
      const asker = (await ann.client.interact("gs/spy", "who")).text();
      return {
        log: ann.log.filter((line) => line !== "watched"),
        roles: [...new Set(roles)],
        asker,
      };
    },
    { ...tickets("audiences"), WEST, EAST },
  );
  assert.deepEqual(result, {
    log: [
      "message world red",
      "enter gs/spy a",
      "leave gs/spy far",
      "enter gs/bag far",
      "enter gs/spy b",
      "direct gs last",
    ],
    roles: ["server"],
    asker: "player",
  });
});

test("a tethered player steers its avatar over a border and through a judged handover", async (t) => {
  const page = await openKit(t);
  const rights = "--tethered --extent-max 200 --publish chat --send-to gs --create none";
  const result = await page.evaluate(
    async ({ server, player, WEST, EAST }) => {
      const { Area } = kit;
      const gs = await kit.join(server, "gs", WEST);
      const gs2 = await kit.join(server, "gs2", EAST, { adopts: "judge" });
      const applied: number[] = [];
      for (const { client } of [gs, gs2]) {
        client.on("input", ({ object, number }) => {
          applied.push(number);
          object.update({ at: { x: object.position.x + 10, y: 0 } });
        });
      }
      gs2.client.on("offer", (offer) =>
        offer.role === "server" && offer.object.controller ? offer.accept() : offer.decline("no"),
      );
      await gs.client.presence();
      await gs2.client.subscribe("chat", Area.circle(EAST, 50));
      const ann = await kit.join(player, "ann", EAST);
      await gs.until("joined ann");
      const avatar = gs.client.create("avatar", { at: WEST, controller: "ann", precision: 25 });
      const rock = gs.client.create("rock", { at: EAST });
      await ann.client.watch(Area.aroundMe(100));
      await gs.client.attach("ann", avatar);
      await ann.until("enter gs/avatar");
      const before = ann.told("enter");

      const x = new kit.Prediction(WEST.x, (x: number, step: number) => x + step);
      const corrections: number[] = [];
      const arrived = new Promise<void>((resolve) => {
        ann.client.on("update", ({ name, lastInput, position }) => {
          if (name !== avatar.name) return;
          const shown = x.state;
          x.reconcile(lastInput, position.x);
          if (x.state !== shown) corrections.push(x.state - shown);
          if (lastInput === 80) resolve();
        });
      });
      let giving;
      for (let step = 0; step < 80; step++) {
        x.apply(ann.client.input(avatar.name, "d"), 10);
        if (step === 35) giving = avatar.give("gs2");
        await new Promise((resolve) => setTimeout(resolve, 10));
      }
      await Promise.all([giving, arrived, ann.until("enter gs/rock")]);
      ann.client.publish("chat", Area.following(Area.point({ x: 0, y: 0 })), "here");
      await gs2.until("message chat here");
      const failures = [
        await kit.failure(rock.give("gs2")),
        await kit.failure(ann.client.watch(Area.everywhere())),
        await kit.failure(gs.client.attach("nobody", rock)),
      ];
      await gs.client.detach("ann");
      await ann.until("leave gs/rock");
      await gs.client.disconnect("ann", "too fast");
      const { kind, message } = await ann.client.closed;
      await gs.until("left");
      return {
        before,
        applied,
        corrections,
        x: x.state,
        failures: failures.map((text) => text.split(":")[0]),
        end: [kind, message, ...ann.told("rejected", "gap")],
        presence: gs.told("joined ann", "left"),
      };
    },
    { ...tickets("tethers", rights), WEST, EAST },
  );
  assert.deepEqual(result, {
    before: ["enter gs/avatar"],
    applied: Array.from({ length: 80 }, (_, index) => index + 1),
    corrections: [],
    x: EAST.x,
    failures: ["refused", "forbidden", "notFound"],
    end: ["banned", "too fast"],
    presence: ["joined ann player red", "left ann kicked"],
  });
});

test("a player keeps its groups, and does not leave, when its matcher is killed", async (t) => {
  const page = await openKit(t);
  const game = await page.evaluateHandle(
    async ({ server, player, WEST, EAST }) => {
      const [gs, ann] = [await kit.join(server, "gs", WEST), await kit.join(player, "ann", EAST)];
      await gs.client.presence();
      await ann.client.subscribe("world", kit.Area.everywhere());
      await gs.client.group("ann", { add: ["blue"], remove: ["red"] });
      await ann.client.flush();
      return { gs, ann };
    },
    { ...tickets("standing"), WEST, EAST },
  );
  await cluster.matcher(await game.evaluate(({ ann }) => ann.client.matcher)).stop("SIGKILL");
  const told = await game.evaluate(async ({ gs, ann }) => {
    await ann.until("gap");
    for (const group of ["red", "blue"]) {
      gs.client.publish("world", gs.client.position, group, { audience: { groups: [group] } });
    }
    await ann.until("message");
    return [...ann.told("message"), ...gs.told("left")];
  });
  assert.deepEqual(told, ["message world blue"]);
});
