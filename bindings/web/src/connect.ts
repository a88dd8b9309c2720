import { checkClientName } from "./checks.js";
import { Client } from "./client.js";
import { type Platform, run } from "./engine/runner.js";
import { VastError } from "./error.js";
import { checkDistance, checkPoint } from "./geometry.js";
import type { ConnectOptions } from "./options.js";
import { parseTicket } from "./ticket.js";
import { WebTransportConnection } from "./transport/webtransport.js";

const browser: Platform = {
  dial: (address, ticket, listener) => new WebTransportConnection(address, ticket, listener),
  nowMs: () => performance.now(),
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
