import { checkClientName } from "./checks.js";
import { Client } from "./client.js";
import { type Platform, run } from "./engine/runner.js";
import { VastError } from "./error.js";
import { checkDistance, checkPoint } from "./geometry.js";
import type { ConnectOptions } from "./options.js";
import { parseTicket } from "./ticket.js";
import { WebTransportConnection } from "./transport/webtransport.js";

/**
 * A page that goes into the back/forward cache leaves too: it would be frozen there, and stand in
 * the game until it timed out.
 */
function onPageHide(quit: () => void): () => void {
  const listening = new AbortController();
  const { signal } = listening;
  const listenLast = (): void => {
    removeEventListener("pagehide", quit);
    addEventListener("pagehide", quit, { signal });
  };
  listenLast();
  // One of these comes first. The game's own listeners may still use the client, so ours goes behind.
  addEventListener("beforeunload", listenLast, { signal });
  addEventListener("visibilitychange", listenLast, { signal });
  return () => listening.abort();
}

const browser: Platform = {
  dial: (address, ticket, listener) => new WebTransportConnection(address, ticket, listener),
  nowMs: () => performance.now(),
  onExit: onPageHide,
};

/** Joins the cluster that `ticket` names. Handlers that are added at once miss no event. */
export async function connect(ticket: string, options: ConnectOptions = {}): Promise<Client> {
  if (typeof WebTransport === "undefined") {
    const advice = "it needs a browser that has it, and a page from https: or localhost";
    throw new VastError("unavailable", `there is no WebTransport here; ${advice}`);
  }
  return connectOver(browser, ticket, options);
}

export async function connectOver(
  platform: Platform,
  ticket: string,
  options: ConnectOptions,
): Promise<Client> {
  const {
    name,
    at = { x: 0, y: 0 },
    connectTimeoutMs = 10_000,
    resumeTimeoutMs = 30_000,
  } = options;
  options.signal?.throwIfAborted();
  const settings = {
    ticket: parseTicket(ticket),
    name: name === undefined ? undefined : checkClientName(name),
    position: checkPoint(at),
    adopts: options.adopts,
    connectTimeoutMs: checkDistance("connectTimeoutMs", connectTimeoutMs),
    resumeTimeoutMs: checkDistance("resumeTimeoutMs", resumeTimeoutMs),
    replyTimeoutMs: checkDistance("replyTimeoutMs", options.replyTimeoutMs ?? 5000),
  };
  return new Client(await run(settings, platform, options.signal));
}
