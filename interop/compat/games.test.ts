// Runs the release's Rust examples, which have been compiled against today's SDK, on today's servers.

import assert from "node:assert/strict";
import { after, describe, test } from "node:test";

import { threeMatchers } from "../cluster/borders.js";
import { GAME_DIR, PATIENCE_MS, Process, rustClient, stopAll } from "../cluster/processes.js";

after(stopAll);

const cluster = await threeMatchers("games");
const launch = (program: string, ...args: string[]): Process =>
  new Process(`${GAME_DIR}/bin/${program}`, args);

/** Has a bot play for a moment, while a client of the cluster watches it. */
async function playShooter(ticket: string, ...transport: string[]): Promise<void> {
  const watcher = await rustClient(ticket, "bob", "0,0");
  await watcher.perform({ op: "watch", id: "w", area: "everywhere" });
  const shooter = launch("shooter", ...transport, "--name", "bot", "--bots", "1", "--seed", "1");
  await watcher.next("enter", { object: "bot0/status" });
  await watcher.next("update", { object: "bot0/status" });
  await shooter.stop("SIGINT");
  assert.equal(await shooter.exited, 0);
  assert.equal(shooter.lines[0]?.bots, 1);
  await watcher.next("leave", { object: "bot0/status" });
}

void describe("the released examples", { concurrency: true, timeout: 3 * PATIENCE_MS }, () => {
  test("the chat greets a client, and hears its answer", async () => {
    const ticket = cluster.ticket("chat");
    const bob = await rustClient(ticket, "bob", "500,500");
    await bob.perform({ op: "subscribe", id: "s", channel: "chat", area: "everywhere" });
    const chat = launch("chat", ticket, "ann");
    await bob.next("message", { from: "ann", text: "hello" });
    await bob.perform({ op: "publish", channel: "chat", area: "everywhere", text: "hi" });
    await chat.next("text", { text: "bob: hi" });
    assert.equal(await chat.exited, 0);
  });

  test("the game loop flies a ship, and reads the typed state of another", async () => {
    const ticket = cluster.ticket("ships");
    const bob = await rustClient(ticket, "bob", "500,500");
    await bob.perform(
      { op: "put", object: "ship", at: [500, 500], text: '{"health":7}' },
      { op: "watch", id: "w", area: "everywhere" },
    );
    const game = launch("game_loop", ticket, "ann");
    await game.next("text", { text: "bob/ship enters: Ok(Ship { health: 7 })" });
    await bob.next("enter", { object: "ann/ship", text: '{"health":100}' });
    assert.equal(await game.exited, 0);
    await bob.next("leave", { object: "ann/ship" });
  });

  test("the shooter plays over QUIC", async () => {
    const ticket = cluster.ticket("quic");
    await playShooter(ticket, "--ticket", ticket);
  });

  test("the shooter plays over NDN, through the gateway", async () => {
    const ticket = cluster.ticket("ndn");
    const face = ["--prefix", "/vast", "--listen", "tcp://127.0.0.1:0", "--trust", "any"];
    const gateway = await Process.start("ndn", "--json", "--ticket", ticket, ...face);
    await playShooter(ticket, "--ndn", gateway.ready.listen, "--game", "ndn");
  });
});
