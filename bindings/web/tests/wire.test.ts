// The golden vectors that the Rust side passes too.

import assert from "node:assert/strict";
import { test } from "node:test";

import type { VastError } from "#sdk/error.js";
import { certificateOfWeek } from "#sdk/transport/certificate.js";
import { Reader } from "#sdk/wire/bytes.js";
import { encode } from "#sdk/wire/codec.js";
import { decodeFrame, Deframer, encodeFrame, splitDatagram } from "#sdk/wire/frames.js";
import type { Incoming, Outgoing } from "#sdk/wire/frames.js";
import { input, type PeerMessage, peerMessage } from "#sdk/wire/messages.js";
import { Assembler } from "#sdk/wire/pieces.js";

import { convert, fromHex, type Json, load, plain, toHex, variant } from "./golden.js";

interface Vector {
  value: Json;
  hex: string;
  why: string;
  epoch: number;
  frames: string[];
  staged?: number;
  body?: string;
}

type Vectors = Record<string, Vector[]>;

const vectors = load("vast-core/tests/wire_vectors.json") as Vectors;
const sectionsRead = new Set(["version", "about"]);

function section(name: string): Vectors[string] {
  const found = vectors[name] ?? [];
  assert.ok(found.length > 0, `no vectors under ${name}`);
  sectionsRead.add(name);
  return found;
}

function decodeStream(chunks: Uint8Array[]): Incoming[] {
  const deframer = new Deframer();
  return chunks.flatMap((chunk) => [...deframer.push(chunk)].map(decodeFrame));
}

const bothRevisions = (name: string): Vectors[string] =>
  [name, `${name}_revision_2`].flatMap(section);
const upward = ["up", "hot_up"].flatMap(bothRevisions);
const downward = ["down", "hot_down", "down_from_a_later_version"].flatMap(bothRevisions);
const peerMessages = bothRevisions("letters");
const inputs = section("inputs_revision_2");
const malformed = bothRevisions("down_malformed");
const pieces = section("side_down_revision_2");
const malformedPieces = section("side_down_malformed_revision_2");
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
  const expected = downward.map(({ value }) => plain(variant(value ?? "Unknown")));
  for (const size of [1, 2, 3, 7, 64, stream.length]) {
    const chunks = [];
    for (let at = 0; at < stream.length; at += size) chunks.push(stream.subarray(at, at + size));
    assert.deepEqual(decodeStream(chunks).map(plain), expected);
  }
});

test("peer messages have the golden bytes both ways", () => {
  for (const { value, hex } of peerMessages) {
    assert.equal(toHex(encode(peerMessage, variant(value) as PeerMessage)), hex);
    assert.deepEqual(peerMessage.read(new Reader(fromHex(hex))), variant(value));
  }
});

test("an input for a manager decodes from the golden bytes", () => {
  for (const { value, hex } of inputs) {
    assert.deepEqual(input.read(new Reader(fromHex(hex))), convert(value));
  }
});

test("malformed frames are protocol errors", () => {
  for (const { why, hex } of malformed) {
    assert.throws(() => decodeStream([fromHex(hex)]), { kind: "protocol" }, why);
  }
});

test("golden pieces join by key, however the side stream is cut", () => {
  const assembler = new Assembler();
  for (const { value, hex, staged, body } of pieces) {
    const counts = [...fromHex(hex)].map((byte) => assembler.push(Uint8Array.of(byte)));
    assert.equal(counts.pop(), staged);
    assert.ok(counts.every((count) => count === undefined));
    if (body) assert.equal(toHex(assembler.take((value as { key: number }).key)), body);
  }
});

test("malformed pieces are protocol errors", () => {
  for (const { why, hex } of malformedPieces) {
    assert.throws(() => new Assembler().push(fromHex(hex)), { kind: "protocol" }, why);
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
