import { describe, VastError } from "./error.js";

const TICKET_LENGTH_MAX = 32 << 10;
const WEB_KEY_BYTES = 65;

/** The parts of a ticket that a browser needs. */
export interface Ticket {
  readonly entries: readonly string[];
  readonly webKeys: readonly Uint8Array[];
  /** Servers that are dialled by name have a certificate from a public CA. */
  readonly webPki: boolean;
  readonly token: string;
}

function bad(problem: string): VastError {
  return new VastError("ticket", `the ticket ${problem}`);
}

function fromBase64(text: string): Uint8Array {
  const binary = atob(text.replaceAll("-", "+").replaceAll("_", "/"));
  return Uint8Array.from(binary, (character) => character.charCodeAt(0));
}

function strings(list: unknown): string[] {
  if (Array.isArray(list) && list.every((item) => typeof item === "string")) return list;
  throw new Error("a list of strings is missing");
}

function readCluster(text: string): Omit<Ticket, "token"> {
  const json = JSON.parse(new TextDecoder().decode(fromBase64(text))) as Record<string, unknown>;
  const webKeys = strings(json.web_keys ?? []).map(fromBase64);
  if (webKeys.some((key) => key.length !== WEB_KEY_BYTES)) {
    throw new Error(`a web key is not of ${WEB_KEY_BYTES} bytes`);
  }
  return { entries: strings(json.entries), webKeys, webPki: json.web_pki === true };
}

/** Ignores whitespace. Only a server can judge the token. */
export function parseTicket(text: string): Ticket {
  if (typeof text !== "string" || !text.trim()) throw bad("is empty; `vast ticket` prints one");
  if (text.length > TICKET_LENGTH_MAX) throw bad(`is longer than ${TICKET_LENGTH_MAX} characters`);
  const [version = "", encoded = "", ...token] = text.replace(/\s/g, "").split(".");
  if (version.startsWith("eyJ")) {
    throw bad("is a bare JWT; put the output of `vast keys prefix` before it");
  }
  if (version !== "vast1") throw bad("does not start with `vast1.`; `vast ticket` prints one");
  if (token.length !== 3) throw bad("does not end in a JWT of three parts; was it cut short?");
  let cluster;
  try {
    cluster = readCluster(encoded);
  } catch (error) {
    throw bad(`is damaged: ${describe(error)}`);
  }
  if (cluster.entries.length === 0) throw bad("names no entry server");
  if (cluster.webKeys.length === 0) {
    throw bad("is of a cluster that does not serve browsers: its keys have no web.key");
  }
  return { ...cluster, token: token.join(".") };
}
