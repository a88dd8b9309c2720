// The golden vectors that the Rust side passes too.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { test } from "node:test";

import { VastError } from "#sdk/error.js";
import { certificateOfWeek } from "#sdk/transport/certificate.js";
import { Reader } from "#sdk/wire/bytes.js";
import { encode } from "#sdk/wire/codec.js";
import { decodeFrame, Deframer, encodeFrame, splitDatagram } from "#sdk/wire/frames.js";
import type { Incoming, Outgoing } from "#sdk/wire/frames.js";
import { type PeerMessage, peerMessage } from "#sdk/wire/messages.js";

type Json = null | boolean | number | string | Json[] | { [key: string]: Json };
type Vectors = Record<
  string,
  { value: Json; hex: string; why: string; epoch: number; frames: string[] }[]
>;

function load(path: string): unknown {
  return JSON.parse(readFileSync(new URL(`../../../../${path}`, import.meta.url), "utf8"));
}

const vectors = load("vast-core/tests/wire_vectors.json") as Vectors;
const sectionsRead = new Set(["version", "about"]);

function section(name: string): Vectors[string] {
  const found = vectors[name] ?? [];
  assert.ok(found.length > 0, `no vectors under ${name}`);
  sectionsRead.add(name);
  return found;
}

const fromHex = (hex: string): Uint8Array => Uint8Array.from(Buffer.from(hex, "hex"));
const toHex = (bytes: Uint8Array): string => Buffer.from(bytes).toString("hex");

/** A choice of the vectors, in this package's shape. */
function variant(json: Json): unknown {
  if (typeof json === "string") return { type: json };
  const [type, fields] = Object.entries(json as Record<string, Json>)[0] ?? [];
  if (type === "point") return { type, at: convert(fields ?? null) };
  if (type === "polygon") return { type, vertices: fields };
  return { type, ...(convert(fields ?? null) as object) };
}

function convert(json: Json, key = ""): unknown {
  if (json === null) return undefined;
  if (key === "area" || key === "outcome") return variant(json);
  if (typeof json !== "object") return json;
  if (Array.isArray(json)) {
    if (key === "velocity") return { x: json[0], y: json[1], z: json[2] };
    if (["events", "kinds", "channels"].includes(key)) return json.map((item) => convert(item));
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

function decodeStream(chunks: Uint8Array[]): Incoming[] {
  const deframer = new Deframer();
  return chunks.flatMap((chunk) => [...deframer.push(chunk)].map(decodeFrame));
}

const upward = ["up", "hot_up"].flatMap(section);
const downward = ["down", "hot_down", "down_from_a_later_version"].flatMap(section);
const peerMessages = section("letters");
const malformed = section("down_malformed");
const datagrams = section("datagrams");

test("every section of the vectors is checked", () => {
  assert.deepEqual(new Set(Object.keys(vectors)), sectionsRead);
});

test("what a client sends has the golden bytes", () => {
  for (const { value, hex } of upward) {
    assert.equal(toHex(encodeFrame(variant(value) as Outgoing)), hex, JSON.stringify(value));
  }
});

test("golden bytes from a server decode, however the stream is cut", () => {
  const stream = fromHex(downward.map(({ hex }) => hex).join("00"));
  const expected = downward.map(({ value }) => variant(value ?? "Unknown"));
  for (const size of [1, 2, 3, 7, 64, stream.length]) {
    const chunks = [];
    for (let at = 0; at < stream.length; at += size) chunks.push(stream.subarray(at, at + size));
    assert.deepEqual(decodeStream(chunks), expected);
  }
});

test("peer messages have the golden bytes both ways", () => {
  for (const { value, hex } of peerMessages) {
    assert.equal(toHex(encode(peerMessage, variant(value) as PeerMessage)), hex);
    assert.deepEqual(peerMessage.read(new Reader(fromHex(hex))), variant(value));
  }
});

test("malformed frames are protocol errors", () => {
  for (const { why, hex } of malformed) {
    assert.throws(() => decodeStream([fromHex(hex)]), { kind: "protocol" }, why);
  }
});

test("a datagram is an epoch and frames, with padding skipped", () => {
  for (const { epoch, frames, hex } of datagrams) {
    const found = splitDatagram(fromHex(hex));
    assert.equal(found.epoch, epoch);
    assert.deepEqual(found.bodies.map(decodeFrame), decodeStream(frames.map(fromHex)));
  }
});

test("any one changed byte decodes or is a protocol error", () => {
  let errors = 0;
  for (const bytes of downward.map(({ hex }) => fromHex(hex))) {
    for (const index of bytes.keys()) {
      for (const byte of [0, 1, 127, 128, 251, 253, 255]) {
        try {
          decodeStream([bytes.with(index, byte)]);
        } catch (error) {
          assert.equal((error as VastError).kind, "protocol");
          errors++;
        }
      }
    }
  }
  assert.ok(errors > 0);
});

test("another client's counter past 2^53 is not an error", () => {
  const [event] = decodeStream([fromHex("0c1204fdffffffffffffffff00")]);
  assert.deepEqual(event, { type: "Event", alias: 4, number: 2 ** 64, payload: new Uint8Array() });
});

test("weekly certificates have the golden bytes", () => {
  const { certificates } = load("vast-net/tests/web_certificates.json") as {
    certificates: { key: string; week: number; der: string }[];
  };
  assert.ok(certificates.length > 0);
  for (const { key, week, der } of certificates) {
    const made = certificateOfWeek(Buffer.from(key, "base64"), week);
    assert.equal(Buffer.from(made).toString("base64"), der);
  }
});
