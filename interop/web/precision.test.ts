// Objects with a precision, from one browser through real matchers to another.

import assert from "node:assert/strict";
import { test } from "node:test";

import type { GameObject } from "vast-client";

import { threeMatchers } from "../cluster/borders.js";
import { openKit } from "./browser.js";

type Truth = Record<"at" | "velocity", Record<"x" | "y" | "z", number>> & {
  rotation: Record<"x" | "y" | "z" | "w", number>;
  state: string;
};

test("a page sees moving, turning objects within their precision, across handoffs", async (t) => {
  const cluster = await threeMatchers("precision");
  const page = await openKit(t);
  const result = await page.evaluate(async (ticket) => {
    const [ROCKS, LAPS, UPDATES_A_LAP] = [12, 3, 600];
    const [precision, rotationPrecision] = [0.01, 0.001];
    /** All that a rock is in a version. Every third has a large state, of which a few bytes change. */
    const truth = (rock: number, version: number): Truth => {
      const angle = rock + version / 20;
      const [sin, cos] = [Math.sin(angle), Math.cos(angle)];
      const filler = "rock".repeat(5000);
      return {
        at: { x: 500 + 30 * cos, y: 100 + 30 * sin, z: version / 7 },
        velocity: { x: -30 * sin, y: 30 * cos, z: 0 },
        rotation: { x: 0.6 * sin, y: 0, z: -0.8 * sin, w: cos },
        state: rock % 3 === 0 ? `${filler}${Math.floor(version / 5)}${filler}` : "small",
      };
    };
    const errors = { length: 0, rotation: 0, states: 0 };
    const offBy = (got: object | undefined, put: Record<string, number>): number => {
      const parts: Record<string, number> = { ...got };
      return Math.max(
        ...Object.entries(put).map(([key, it]) => Math.abs((parts[key] ?? NaN) - it)),
      );
    };
    const judge = (object: GameObject): void => {
      const { at, velocity, rotation, state } = truth(Number(object.id), object.version);
      const lengths = [offBy(object.position, at), offBy(object.velocity, velocity)];
      errors.length = Math.max(errors.length, ...lengths);
      errors.rotation = Math.max(errors.rotation, offBy(object.rotation, rotation));
      errors.states += Number(object.state.text() !== state);
    };

    const manager = await kit.join(ticket, "manager", { x: 400, y: 100 });
    const watcher = await kit.join(ticket, "watcher", { x: 400, y: 100 });
    watcher.client.on("enter", judge);
    watcher.client.on("update", judge);
    await watcher.client.watch(kit.Area.aroundMe(200));
    const rocks = Array.from({ length: ROCKS }, (_, rock) => {
      const options = { ...truth(rock, 0), precision, rotationPrecision };
      return manager.client.create(`rock/${rock}`, options);
    });
    const tick = (): void => rocks.forEach((it, rock) => it.update(truth(rock, it.version + 1)));
    const timer = setInterval(tick, 33);
    for (let lap = 0; lap < LAPS; lap++) {
      watcher.client.move({ x: lap % 2 === 1 ? 600 : 400, y: 100 });
      await watcher.until("handoff", lap);
      await watcher.until("update", watcher.told("update").length + UPDATES_A_LAP);
    }
    clearInterval(timer);
    for (const rock of rocks) {
      while (watcher.client.objects.get(rock.name)?.version !== rock.version) {
        await watcher.until("update", watcher.told("update").length + 1);
      }
    }
    const others = watcher.told("leave", "gap", "rejected", "closed");
    return { errors, others, extraEnters: watcher.told("enter").length - ROCKS };
  }, cluster.ticket("g"));

  const { length, rotation, states } = result.errors;
  t.diagnostic(`the largest errors were ${length} and ${rotation}`);
  // Exact updates would be off by far less than a tenth of a step.
  assert.ok(length > 0.001 && length <= 0.01, `a length was off by ${length}`);
  assert.ok(rotation > 0.0001 && rotation <= 0.001, `a rotation was off by ${rotation}`);
  assert.deepEqual([states, result.others, result.extraEnters], [0, [], 0]);
});
