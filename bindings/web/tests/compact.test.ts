// The decoder of compact updates, against the golden frames that the Rust side reads too.

import assert from "node:assert/strict";
import { test } from "node:test";

import { VastError } from "#sdk/error.js";
import { concat, Reader } from "#sdk/wire/bytes.js";
import { Decoder, type Lane } from "#sdk/wire/compact/decoder.js";
import { decodeFrame, leb } from "#sdk/wire/frames.js";
import type { Update } from "#sdk/wire/hot.js";

import { fromHex, type Json, load, plain, variant } from "./golden.js";
import { connected, MAC } from "./rig.js";

const { conversation, malformed } = load("vast-core/tests/compact_vectors.json") as {
  conversation: { about: string; lane: Lane; hex: string; updates: Json[] }[];
  malformed: { why: string; hex: string }[];
};
const golden = (updates: Json[]): Update[] =>
  updates.map((it) => variant({ Update: it }) as Update);

function bodyOf(hex: string): Uint8Array {
  const input = new Reader(fromHex(hex));
  return input.bytes(input.leb());
}

/** A new connection. The result gives the updates of each frame. */
function reader(): (body: Uint8Array, lane: Lane) => Update[] {
  const updates: Update[] = [];
  const decoder = new Decoder((frame) => {
    if (frame.type === "Update") updates.push(plain(frame) as Update);
  });
  return (body, lane) => {
    decoder.read(decodeFrame(body), lane);
    return updates.splice(0);
  };
}

test("each frame of the conversation gives its golden updates", () => {
  const read = reader();
  assert.ok(conversation.length > 0);
  for (const { about, lane, hex, updates } of conversation) {
    assert.deepEqual(read(bodyOf(hex), lane), golden(updates), about);
  }
});

test("malformed frames after the conversation are protocol errors", () => {
  assert.ok(malformed.length > 0);
  for (const { why, hex } of malformed) {
    const read = reader();
    for (const earlier of conversation) read(bodyOf(earlier.hex), earlier.lane);
    assert.throws(() => read(bodyOf(hex), "stream"), { kind: "protocol" }, why);
  }
});

test("damaged blocks give finite numbers or a protocol error", () => {
  let seed = 1;
  const below = (limit: number): number => (seed = (seed * 48271) % 0x7fff_ffff) % limit;
  const frames = conversation.map(({ hex, lane }) => ({ body: bodyOf(hex), lane }));
  const counts = { errors: 0, updates: 0 };
  for (let run = 0; run < 2000; run++) {
    const read = reader();
    try {
      for (const { body, lane } of frames) {
        const isDamaged = (body[0] ?? 0) >= 136 && below(8) === 0;
        let bytes = isDamaged ? body.with(1 + below(body.length - 1), below(256)) : body;
        if (isDamaged && below(8) === 0) bytes = bytes.subarray(0, 1 + below(bytes.length));
        for (const { version, motion } of read(bytes, lane)) {
          const { position, velocity, rotation } = motion;
          const parts = [position, velocity, rotation].flatMap((it) => Object.values({ ...it }));
          assert.ok([version, ...parts].every(Number.isFinite), `run ${run}`);
          counts.updates += Number(isDamaged);
        }
      }
    } catch (error) {
      if (!(error instanceof VastError && error.kind === "protocol")) throw error;
      counts.errors++;
    }
  }
  assert.ok(counts.errors > 100 && counts.updates > 100, JSON.stringify(counts));
});

test("patches still apply after a game has written over the states that it got", async (t) => {
  const { client, home } = await connected(t);
  const expected = golden(conversation.flatMap(({ updates }) => updates));
  const seen: [number, Uint8Array][] = [];
  const overwritten = new Set<Uint8Array>();
  for (const type of ["enter", "update"] as const) {
    client.on(type, ({ version, state: { bytes } }) => {
      if (type === "update" && !overwritten.has(bytes)) seen.push([version, bytes.slice()]);
      overwritten.add(bytes.fill(255));
    });
  }
  for (const { lane, hex } of conversation) {
    home.listener[lane](lane === "stream" ? fromHex(hex) : concat([leb(0), fromHex(hex)]));
  }
  assert.ok(seen.length >= 4);
  for (const [version, bytes] of seen) {
    const isIt = (it: Update): boolean =>
      it.version === version && it.state?.join() === bytes.join();
    assert.ok(expected.some(isIt), `version ${version} has ${bytes.join()}`);
  }
});

test("a new home's frames build on no baseline of the old one, even while held", async (t) => {
  const { rig, home } = await connected(t);
  const first = conversation.findIndex(({ updates }) => updates.length > 0);
  for (const { hex } of conversation.slice(0, first)) home.listener.stream(fromHex(hex));
  home.say({ type: "Handoff", matcher: 2, address: "matcher:2", token: MAC });
  rig.last.say({ type: "Attached", revision: 2 });
  rig.last.listener.stream(fromHex(conversation[first]?.hex ?? ""));
  rig.takeTold();
  home.say({ type: "End" });
  assert.deepEqual(rig.takeTold(), ["handoff 2", "closed protocol"]);
});
