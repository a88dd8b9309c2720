// Tests the programs `chat`, `api`, `authority` and `walker` that the C or the C# suite has built.

import assert from "node:assert/strict";
import { after, test } from "node:test";
import { setTimeout } from "node:timers/promises";

import { HANDOFFS, numbers, publish, threeMatchers, SCENERY } from "./borders.js";
import {
  GAME_DIR,
  PATIENCE_MS,
  Process,
  required,
  rustClient,
  stopAll,
  vast,
} from "./processes.js";

const OPTIONS = { timeout: 3 * PATIENCE_MS };
const [LAUNCHER = "", ...FLAGS] = required("LAUNCHER").split(" ");

const launch = (program: string, ...args: string[]): Process =>
  new Process(LAUNCHER, [...FLAGS, `${GAME_DIR}/bin/${program}`, ...args]);

const cluster = await threeMatchers("cluster");
after(stopAll);

test("the quick start chats with a Rust client", OPTIONS, async () => {
  const ticket = cluster.ticket("chat");
  const rust = await rustClient(ticket, "bob", "0,0");
  await rust.perform({ op: "subscribe", id: "s", channel: "chat", area: "everywhere" });
  const chat = launch("chat", ticket, "ann");
  await rust.next("message", { from: "ann", text: "hello" });
  await rust.perform({ op: "publish", channel: "chat", area: { point: [0, 0] }, text: "bye" });
  await chat.next("text", { text: "bob: bye" });
  assert.equal(await chat.exited, 0);
});

test("every call does what the manual says", OPTIONS, async (t) => {
  const api = launch("api", cluster.ticket("api"));
  const status = await api.exited;
  for (const { text } of api.lines) t.diagnostic(String(text));
  assert.equal(status, 0);
  await api.next("text", { text: "all passed" });
});

test("a server has authority over its players", OPTIONS, async (t) => {
  const login = ["--entry", cluster.entry.ready.listen, "--name", "*", "--game", "authority"];
  const grants = ["--role server", "--role player", "--tethered --group red --publish none"];
  const tickets = grants.map((it) => vast("ticket", ...cluster.config, ...login, ...it.split(" ")));
  const game = launch("authority", ...tickets);
  const status = await game.exited;
  for (const { text } of game.lines) t.diagnostic(String(text));
  assert.equal(status, 0);
  await game.next("text", { text: "all passed" });
});

// The walker sends numbers to Rust until it is told to stop, and prints every event.
test(`no message is lost in ${HANDOFFS} handoffs, or when a matcher dies`, OPTIONS, async (t) => {
  const ticket = cluster.ticket("walk");
  const rust = await rustClient(ticket, "rust", "500,900");
  await rust.perform(...SCENERY, { op: "flush" });
  const walker = launch("walker", ticket, `${HANDOFFS}`);
  await walker.next("ready");
  const sightings = (object: string): unknown[] =>
    walker.lines.filter((line) => line.object === object).map(({ event }) => event);

  let sentDown = 0;
  const sendDown = async (): Promise<void> => {
    await rust.perform(...numbers(5).map(() => publish("down", `${sentDown++}`)), { op: "flush" });
    await walker.next("message", { text: `${sentDown - 1}` });
  };
  while (walker.events("walked").length === 0 && !t.signal.aborted) {
    await Promise.all([sendDown(), setTimeout(10)]);
  }
  await rust.next("update", { object: "walker/avatar", text: `lap ${HANDOFFS}` });
  assert.equal(walker.events("handoff").length, HANDOFFS);
  assert.deepEqual([walker.events("gap"), rust.events("gap")], [[], []]);
  const turns = numbers(HANDOFFS + 1).map((_, lap) => (lap % 2 === 0 ? "enter" : "leave"));
  assert.deepEqual([sightings("rust/tree"), sightings("rust/stone")], [turns, ["enter"]]);
  assert.deepEqual([rust.events("enter").length, rust.events("leave")], [1, []]);

  const doomed = Number((await walker.next("walked")).matcher);
  assert.notEqual(doomed, (await rust.next("ready")).matcher);
  await cluster.matcher(doomed).stop("SIGKILL");
  await walker.next("resuming");
  assert.notEqual((await walker.next("gap")).matcher, doomed);
  await sendDown();
  await rust.perform({ op: "remove", object: "stone" });
  await walker.next("leave", { object: "rust/stone", removed: true });
  await rust.perform({ op: "send", to: "walker", text: "stop" });
  const sentUp = Number((await walker.next("done")).sent);
  await rust.next((sentUp - 1) % 5 === 0 ? "direct" : "message", { text: `${sentUp - 1}` });

  t.diagnostic(`${sentUp} messages to Rust, and ${sentDown} from it`);
  assert.ok(sentUp > HANDOFFS && sentDown > HANDOFFS);
  const heard = rust.lines.filter(({ event }) => event === "message" || event === "direct");
  const texts = [heard, walker.events("message")].map((lines) => lines.map(({ text }) => text));
  assert.deepEqual(texts, [numbers(sentUp), numbers(sentDown)]);
  assert.deepEqual(walker.events("rejected"), []);
  assert.equal(await walker.exited, 0);
});
