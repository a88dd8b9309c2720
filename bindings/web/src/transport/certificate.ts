// Every byte of a server's weekly certificate follows from the week and a key in the ticket.

import { concat } from "../wire/bytes.js";

const DAY_MS = 86_400_000;
const ECDSA_WITH_SHA256 = "300a06082a8648ce3d040302";
const COMMON_NAME = "300f310d300b06035504030c0476617374";
const P256_KEY = "3059301306072a8648ce3d020106082a8648ce3d030107034200";
const ALTERNATIVE_NAME = "a3133011300f0603551d1104083006820476617374";

function hex(text: string): Uint8Array {
  return Uint8Array.from(text.match(/../g) ?? [], (pair) => parseInt(pair, 16));
}

function midnight(day: number): Uint8Array {
  const digits = new Date(day * DAY_MS).toISOString().replace(/\D/g, "").slice(0, 14);
  return new TextEncoder().encode(`\x18\x0f${digits}Z`);
}

export function certificateOfWeek(key: Uint8Array, week: number): Uint8Array {
  return concat([
    hex("3081ef3081d5a003020102020c01" + week.toString(16).padStart(8, "0")),
    key.subarray(58),
    hex(ECDSA_WITH_SHA256 + COMMON_NAME + "3022"),
    midnight(7 * week - 3),
    midnight(7 * week + 10),
    hex(COMMON_NAME + P256_KEY),
    key,
    hex(ALTERNATIVE_NAME + ECDSA_WITH_SHA256 + "0309003006020101020101"),
  ]);
}

/** The hashes of every certificate that the browser could find valid at `nowMs`. */
export function certificateHashes(
  keys: readonly Uint8Array[],
  nowMs: number,
): Promise<WebTransportHash[]> {
  const week = Math.floor(nowMs / (7 * DAY_MS));
  const weeks = [week - 1, week, week + 1];
  const certificates = keys.flatMap((key) => weeks.map((each) => certificateOfWeek(key, each)));
  const hash = async (der: Uint8Array): Promise<WebTransportHash> => {
    return { algorithm: "sha-256", value: await crypto.subtle.digest("SHA-256", der.slice()) };
  };
  return Promise.all(certificates.map(hash));
}
