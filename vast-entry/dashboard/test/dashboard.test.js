// One story, in order, against a real cluster with bots.

import assert from "node:assert/strict";
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { createInterface } from "node:readline";
import { after, before, test } from "node:test";
import { setTimeout as pause } from "node:timers/promises";
import { chromium } from "playwright-core";

const [MATCHERS, SPARES, BOTS] = [16, 2, 200];
const TOKEN = "only-for-this-test";
const PATIENCE_MS = 90_000;

const home = mkdtempSync(join(tmpdir(), "vast-dashboard-"));
/** Exceptions, breaches of the content security policy, and requests to other hosts. */
const problems = [];
let server, origin, browser, page;

before(async () => {
  const flags = `--matchers ${MATCHERS} --spares ${SPARES} --bots ${BOTS} --busy-clients 35 --failure-timeout 20s`;
  const command = `dev --json --log error --listen 127.0.0.1:0 --admin 127.0.0.1:0 ${flags}`;
  server = spawn(process.env.VAST_BIN, command.split(" "), {
    // So that local commands do not take this cluster for the developer's own.
    env: { VAST_ADMIN_TOKEN: TOKEN, HOME: home, TMPDIR: home, XDG_RUNTIME_DIR: home },
    stdio: ["ignore", "pipe", "inherit"],
    timeout: 600_000,
  });
  process.on("exit", () => server.kill("SIGKILL"));
  process.on("SIGTERM", () => process.exit(1));
  const signal = AbortSignal.timeout(PATIENCE_MS);
  const [ready] = await once(createInterface(server.stdout), "line", { signal });
  origin = `http://${JSON.parse(ready).admin}`;

  browser = await chromium.launch({ executablePath: process.env.CHROMIUM });
  page = await browser.newPage({ viewport: { width: 1440, height: 900 } });
  page.setDefaultTimeout(PATIENCE_MS);
  page.on("pageerror", (error) => problems.push(error.message));
  page.on("console", (line) => /Policy|Trusted/.test(line.text()) && problems.push(line.text()));
  page.on("request", (request) => request.url().startsWith(origin) || problems.push(request.url()));
  await page.goto(origin);
});

after(async () => {
  await browser?.close();
  server?.kill("SIGKILL");
  rmSync(home, { recursive: true, force: true, maxRetries: 3 });
});

/** @param {string} what @param {() => Promise<unknown>} holds */
async function until(what, holds) {
  const deadline = performance.now() + PATIENCE_MS;
  while (!(await holds())) {
    assert.ok(performance.now() < deadline, `waited in vain until ${what}`);
    await pause(200);
  }
}

/** @returns {Promise<import("../api.js").Matcher[]>} */
async function matchers() {
  const headers = { Authorization: `Bearer ${TOKEN}` };
  return (await (await fetch(`${origin}/api/status`, { headers })).json()).matchers;
}

/** @param {string} list @param {string} term */
const fact = (list, term) => page.locator(`${list} dt:text-is("${term}") + dd`).textContent();

/** Clicks the map, and gives the spot that the bots were sent to. @param {number} x @param {number} y */
async function sendBots(x, y) {
  const [response] = await Promise.all([
    page.waitForResponse("**/api/bots"),
    page.mouse.click(x, y),
  ]);
  assert.equal(response.status(), 200);
  return response.request().postDataJSON().at;
}

test("a wrong token is refused, and the right one shows the cluster", async () => {
  await page.locator("#token").fill("wrong");
  await page.keyboard.press("Enter");
  await page.locator("#login").getByText("That token was refused.").waitFor();
  await page.locator("#token").fill(TOKEN);
  await page.keyboard.press("Enter");
  await page.getByText("Live").first().waitFor();
  await until("all bots show", async () => (await fact("#totals", "Clients")) === String(BOTS));
  await until("messages flow", async () => (await fact("#totals", "Deliveries a second")) !== "0");
  assert.equal(await page.locator("aside li").count(), MATCHERS + SPARES);
});

test("a click on a site shows that matcher", async () => {
  const { width, height } = await page.locator("#map").boundingBox();
  const scale = (0.92 * Math.min(width, height)) / 1000;
  // Again if need be, since the balancer may move the site from under the pointer.
  await until("the site clicked is the one shown", async () => {
    const { id, site } = (await matchers()).find(({ state }) => state === "active");
    const position = {
      x: width / 2 + (site[0] - 500) * scale,
      y: height / 2 - (site[1] - 500) * scale,
    };
    await page.locator("#map").click({ position });
    return (
      (await page.locator("#details").isVisible()) && (await fact("#facts", "Id")) === String(id)
    );
  });
  await page.keyboard.press("Escape");
  assert.ok(await page.locator("#details").isHidden());
});

test("invisible characters in a server's words are shown escaped", async () => {
  const error = "no “é n\u200b\u202e\u00a0\u3164\u{e0041}”";
  await page.route("**/api/map", (route) => route.fulfill({ status: 503, json: { error } }));
  await page.getByText(String.raw`no “é n\u{200b}\u{202e}\u{a0}\u{3164}\u{e0041}”`).waitFor();
  await page.unroute("**/api/map");
  await page.getByText("Live").first().waitFor();
});

test("a click sends the bots to a spot, and the sites follow", async () => {
  if (process.env.SCREENSHOT) await pause(20_000);
  const [x, y] = await sendBots(580, 380);
  const isNear = ({ site }) => site && Math.hypot(site[0] - x, site[1] - y) < 180;
  await until("several sites are near", async () => (await matchers()).filter(isNear).length >= 4);
  if (process.env.SCREENSHOT) {
    await page.mouse.wheel(0, -250);
    await page.locator("#map").blur();
    await pause(17_000);
    await page.screenshot({ path: process.env.SCREENSHOT });
    await page.getByRole("button", { name: "Fit" }).click();
  }
});

test("dragging pans, the wheel zooms, and Fit undoes both", async () => {
  const start = await sendBots(40, 200);
  const unitsPerPixel = ((await sendBots(140, 200))[0] - start[0]) / 100;
  const assertSame = (a, b) => assert.ok(Math.hypot(a[0] - b[0], a[1] - b[1]) < unitsPerPixel);
  await page.mouse.down();
  await page.mouse.move(170, 250, { steps: 3 });
  await page.mouse.up();
  assertSame(await sendBots(70, 250), start);

  await page.mouse.wheel(0, -500);
  await until("the scale changes", async () => {
    return (await sendBots(170, 250))[0] - start[0] < 50 * unitsPerPixel;
  });
  assertSame(await sendBots(70, 250), start);

  await page.getByRole("button", { name: "Fit" }).click();
  await page.evaluate(() => new Promise(requestAnimationFrame));
  assertSame(await sendBots(40, 200), start);
  await page.getByRole("button", { name: "Scatter" }).click();
});

test("a matcher drains only once that is confirmed, and its clients stay", async () => {
  await page.locator("#matchers button").first().click();
  const id = Number(await fact("#facts", "Id"));
  const find = async () => (await matchers()).find((matcher) => matcher.id === id);
  await page.locator("#drain").click();
  await page.getByRole("button", { name: "Cancel" }).click();
  assert.notEqual((await find()).phase, "draining");

  await page.locator("#drain").click();
  await page.locator("#confirm").getByRole("button", { name: "Drain" }).click();
  await until("it has gone", async () => !(await find()));
  await page.locator("#details").waitFor({ state: "hidden" });
  await until("all bots show", async () => (await fact("#totals", "Clients")) === String(BOTS));
});

test("markup from the server stays text", async () => {
  const markup = "<img src=x onerror=alert(1)>";
  await page.route("**/api/map", async (route) => {
    const json = await (await route.fetch()).json();
    for (const matcher of json.matchers) matcher.address = markup;
    await route.fulfill({ json });
  });
  await page.locator("#matchers button").first().click();
  await until("the address shows", async () => (await fact("#facts", "Address")) === markup);
  assert.equal(await page.locator("aside img").count(), 0);
  await page.unrouteAll({ behavior: "wait" });
});

test("the page says so when the entry server has gone", async () => {
  server.kill("SIGKILL");
  await page.getByText("No answer from the entry server").waitFor();
});

test("nothing threw, broke the page's policy or came from elsewhere", () => {
  assert.deepEqual(problems, []);
});
