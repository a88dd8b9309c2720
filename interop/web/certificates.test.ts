// How a browser comes to trust a server, and when it must not.

import assert from "node:assert/strict";
import { execFileSync } from "node:child_process";
import { createHash, X509Certificate } from "node:crypto";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import type { Page } from "playwright-core";

import { Cluster, GAME_DIR, vast } from "../cluster/processes.js";
import { HOST, launch, openKit } from "./browser.js";

function nameAfterJoining(page: Page, ticket: string): Promise<string> {
  return page.evaluate(async (ticket) => {
    return (await kit.join(ticket, "ann", { x: 0, y: 0 })).client.name;
  }, ticket);
}

/** The browser's own account of why it will not connect. */
async function refusal(page: Page, ticket: string): Promise<string> {
  const logged = page.waitForEvent("console", (message) => message.text().includes("net::"));
  await page.evaluate((ticket) => void kit.connect(ticket, { name: "eve" }).catch(String), ticket);
  return (await logged).text();
}

function withCluster(ticket: string, changes: object): string {
  const [version, encoded = "", ...token] = ticket.split(".");
  const cluster = JSON.parse(Buffer.from(encoded, "base64url").toString()) as object;
  const changed = Buffer.from(JSON.stringify({ ...cluster, ...changes })).toString("base64url");
  return [version, changed, ...token].join(".");
}

test("tickets from before and after a switch of keys work, and another cluster's does not", async (t) => {
  const ticketOf = (folder: string): string =>
    vast("ticket", "--config", `${folder}/vast.toml`, "--entry", "127.0.0.1:1", "--name", "*");
  let old = "";
  const cluster = await Cluster.start("rotation", () => {
    old = ticketOf("rotation");
    for (const step of ["stage", "switch"]) vast("keys", step, "--config", "rotation/vast.toml");
  });
  await cluster.addMatcher("0,0");
  vast("init", "stranger");
  const here = { entries: [cluster.entry.ready.listen] };
  const page = await openKit(t);
  assert.equal(await nameAfterJoining(page, withCluster(old, here)), "ann");
  assert.equal(await nameAfterJoining(page, cluster.ticket("new")), "ann");
  assert.match(await refusal(page, withCluster(ticketOf("stranger"), here)), /CERTIFICATE/);
});

test("a server that is dialled by name shows its issued certificate", async (t) => {
  const cluster = await Cluster.start("issued", () => {
    const request = `req -x509 -newkey rsa:2048 -nodes -days 90 -subj /CN=${HOST}`;
    const files = "-keyout issued/keys/web-issued.key -out issued/keys/web-issued.pem";
    const args = `${request} -addext subjectAltName=DNS:${HOST} ${files}`.split(" ");
    execFileSync("openssl", args, { cwd: GAME_DIR, stdio: "ignore" });
  });
  await cluster.addMatcher("0,0", "--advertise", `${HOST}:0`);
  const certificate = new X509Certificate(readFileSync(`${GAME_DIR}/issued/keys/web-issued.pem`));
  const key = certificate.publicKey.export({ type: "spki", format: "der" });
  // No public CA can issue for a test, so the browser is told to trust this one key.
  const browser = await launch(
    `--ignore-certificate-errors-spki-list=${createHash("sha256").update(key).digest("base64")}`,
    "--webtransport-developer-mode",
  );
  t.after(() => browser.close());
  const page = await openKit(t, browser);
  const named = cluster.ticket("g", cluster.entry.ready.listen.replace("127.0.0.1", HOST));
  assert.equal(await nameAfterJoining(page, named), "ann");
  assert.equal(await nameAfterJoining(page, cluster.ticket("by-address")), "ann");
  assert.match(await refusal(page, withCluster(named, { web_pki: false })), /CERTIFICATE/);
});
