// Reads the files of golden vectors, which the Rust side passes too.

import { readFileSync } from "node:fs";

import { VastError } from "#sdk/error.js";
import { extrasOf, type Motion } from "#sdk/wire/messages.js";

export type Json = null | boolean | number | string | Json[] | { [key: string]: Json };

export function load(path: string): unknown {
  return JSON.parse(readFileSync(new URL(`../../../../${path}`, import.meta.url), "utf8"));
}

export const fromHex = (hex: string): Uint8Array => Uint8Array.from(Buffer.from(hex, "hex"));
export const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString("hex");

/** A choice of the vectors, in this package's shape. */
export function variant(json: Json): unknown {
  if (typeof json === "string") return { type: json };
  const [type, fields] = Object.entries(json as Record<string, Json>)[0] ?? [];
  if (type === "ExtendedPublish")
    return { type: "Publish", ...(convert(fields ?? null) as object) };
  if (type === "point") return { type, at: convert(fields ?? null) };
  if (type === "polygon") return { type, vertices: fields };
  return { type, ...(convert(fields ?? null) as object) };
}

/** The arrays that are not bytes. */
const LISTS =
  "events kinds channels names groups add remove payloads publish subscribe send_to".split(" ");

export function convert(json: Json, key = ""): unknown {
  if (json === null) return undefined;
  if (["area", "outcome", "assignment"].includes(key)) return variant(json);
  if (key === "cause") return (json as string).toLowerCase();
  if (typeof json !== "object") return json;
  if (Array.isArray(json)) {
    if (key === "velocity") return { x: json[0], y: json[1], z: json[2] };
    if (key === "rotation") return { x: json[0], y: json[1], z: json[2], w: json[3] };
    if (LISTS.includes(key)) return json.map((item) => convert(item));
    return Uint8Array.from(json as number[]);
  }
  if ("secs" in json) return Number(json.secs) * 1e3 + Number(json.nanos) / 1e6;
  if (key === "error") {
    const kind = (json.kind as string).replace(/^./, (first) => first.toLowerCase());
    return new VastError(kind as VastError["kind"], json.message as string);
  }
  const fields = Object.entries(json).filter(([name, value]) => name !== "z" || value !== null);
  const camel = (name: string): string => name.replace(/_(.)/g, (_, x: string) => x.toUpperCase());
  return Object.fromEntries(fields.map(([name, value]) => [camel(name), convert(value, name)]));
}

/** A copy of a frame, whose motion has either all extras or none. */
export function plain(frame: unknown): unknown {
  const { motion } = frame as { motion?: Motion };
  if (!motion) return frame;
  const { position, velocity, stamp, rotation, precision, input } = motion;
  const extras = extrasOf(motion) && { rotation, precision, ...(input && { input }) };
  return { ...(frame as object), motion: { position, velocity, stamp, ...extras } };
}
