// What a newcomer does: the quick start, and the example among the bots of `vast dev`.

import assert from "node:assert/strict";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { cpSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { fileURLToPath } from "node:url";

import { GAME_DIR, MATCHER_TIMEOUTS, Process, rustClient } from "../cluster/processes.js";
import { open, ORIGIN } from "./browser.js";

const ROOT = fileURLToPath(new URL("../../../..", import.meta.url));

function dev(...args: string[]): Promise<Process> {
  const addresses = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
  return Process.start("dev", "--json", ...addresses, ...MATCHER_TIMEOUTS, ...args);
}

function blocks(language: string): string[] {
  const manual = readFileSync(join(ROOT, "docs/web.md"), "utf8");
  const found = manual.split("```" + language + "\n").slice(1);
  assert.ok(found.length > 0);
  return found.map((rest) => rest.slice(0, rest.indexOf("```")));
}

test("the manual's quick start chats with a Rust client", async (t) => {
  const { ticket } = (await dev()).ready;
  const rust = await rustClient(ticket, "bob", "0,0");
  await rust.perform({ op: "subscribe", id: "s", channel: "chat", area: "everywhere" });
  writeFileSync(join(GAME_DIR, "index.html"), blocks("html").join(""));
  const page = await open(t, `${ORIGIN}/index.html#${ticket}`);
  await rust.next("message", { from: "ann", text: "hello" });
  await rust.perform({ op: "publish", channel: "chat", area: { point: [0, 0] }, text: "hi" });
  await page.getByText("bob: hi").waitFor();
});

test("the example and the manual's snippets check against the packed types", () => {
  cpSync(join(ROOT, "bindings/web/example"), join(GAME_DIR, "src"), { recursive: true });
  for (const [index, text] of blocks("ts").entries()) {
    writeFileSync(join(GAME_DIR, `src/manual${index}.ts`), text);
  }
  const compilerOptions = {
    strict: true,
    noEmit: true,
    target: "ES2022",
    moduleResolution: "bundler",
    skipDefaultLibCheck: true,
  };
  writeFileSync(
    join(GAME_DIR, "tsconfig.json"),
    JSON.stringify({ compilerOptions, include: ["src"] }),
  );
  execFileSync("tsc", ["-p", GAME_DIR], { stdio: "inherit" });
});

test("in the example one walks among the bots, and over a border", async (t) => {
  const cluster = await dev("--bots", "60", "--balance=false");
  const server = spawn("node", [join(ROOT, "bindings/web/scripts/serve.js"), "0"]);
  t.after(() => server.kill());
  t.after(() => cluster.stop("SIGKILL"));
  const page = await open(t, String(await once(server.stdout, "data")).trim());
  await page.getByLabel("Ticket").fill(cluster.ready.ticket);
  await page.keyboard.press("Enter");
  await page.getByText(/In view: [1-9]/).waitFor();
  await page.keyboard.down("ArrowRight");
  await page.getByText(/Handoffs: [1-9]/).waitFor();
  await page.keyboard.up("ArrowRight");
  await page.keyboard.press("Space");
  if (process.env.SCREENSHOT) await page.screenshot({ path: process.env.SCREENSHOT });
});
