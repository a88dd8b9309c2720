// Chromium, and a web server for the game's folder.

import assert from "node:assert/strict";
import { once } from "node:events";
import { copyFileSync, writeFileSync } from "node:fs";
import { readFile } from "node:fs/promises";
import { createServer } from "node:http";
import type { AddressInfo } from "node:net";
import { join } from "node:path";
import { after, type TestContext } from "node:test";

import { type Browser, chromium, type Page } from "playwright-core";

import { GAME_DIR, PATIENCE_MS, required, stopAll } from "../cluster/processes.js";
import type * as Kit from "./kit.js";

declare global {
  /** In pages from `openKit`. */
  const kit: typeof Kit;
}

copyFileSync(new URL("kit.js", import.meta.url), join(GAME_DIR, "kit.js"));
writeFileSync(
  join(GAME_DIR, "kit.html"),
  `<script type="importmap">{"imports":{"vast-client":"/node_modules/vast-client/dist/index.js"}}</script>
   <script type="module">import * as kit from "/kit.js"; globalThis.kit = kit;</script>`,
);

const server = createServer(({ url = "/" }, response) => {
  const path = new URL(url, "http://localhost").pathname;
  const type = path.endsWith(".js") ? "text/javascript" : "text/html";
  readFile(join(GAME_DIR, path)).then(
    (body) => response.writeHead(200, { "content-type": type }).end(body),
    () => response.writeHead(404).end(),
  );
});
await once(server.listen(0, "127.0.0.1"), "listening");
export const ORIGIN = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;

export const HOST = "play.vast.test";

export function launch(...args: string[]): Promise<Browser> {
  // No name resolves but the test's own, so the browser reaches nothing beyond loopback.
  const names = `--host-resolver-rules=MAP ${HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`;
  // Players have that cache, which Playwright would turn off.
  const ignoreDefaultArgs = ["--disable-back-forward-cache"];
  return chromium.launch({
    executablePath: required("CHROMIUM"),
    args: [names, ...args],
    ignoreDefaultArgs,
  });
}

const shared = await launch();

after(async () => {
  stopAll();
  server.close();
  await shared.close();
});

/** A page that is closed after the test, which fails if the page had an uncaught error. */
export async function open(t: TestContext, url: string, browser = shared): Promise<Page> {
  const page = await browser.newPage({ viewport: { width: 1000, height: 640 } });
  const errors: Error[] = [];
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => errors.push(error));
  t.after(async () => {
    await page.close();
    assert.deepEqual(errors, []);
  });
  await page.goto(url);
  return page;
}

/** One of several in a window, so that the browser keeps its network when the tab is closed. */
export async function openTab(beside: Page): Promise<Page> {
  const [tab] = await Promise.all([
    beside.waitForEvent("popup"),
    beside.evaluate(() => void window.open("/kit.html", "_blank", "noopener")),
  ]);
  await tab.waitForFunction(() => "kit" in globalThis);
  return tab;
}

export function openKit(t: TestContext, browser = shared): Promise<Page> {
  return open(t, `${ORIGIN}/kit.html`, browser);
}
