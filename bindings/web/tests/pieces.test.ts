// Long frames, which arrive in pieces on the side stream.

import assert from "node:assert/strict";
import { test } from "node:test";

import { concat } from "#sdk/wire/bytes.js";
import { Deframer, type Incoming } from "#sdk/wire/frames.js";

import { bytes, connected, frame, MAC, piece, Rig } from "./rig.js";

const SOURCE: Incoming = { type: "Source", alias: 1, from: "bob", login: 1, channel: "c" };
const HANDOFF: Incoming = { type: "Handoff", matcher: 2, address: "matcher:2", token: MAC };

function message(seq: number, text: string): Incoming {
  return { type: "Message", alias: 1, seq, reliable: true, payload: bytes(text) };
}

/** The two pieces of a frame. */
function halves(key: number, whole: Incoming): [Uint8Array, Uint8Array] {
  const [body = new Uint8Array()] = new Deframer().push(frame(whole));
  const middle = body.length >> 1;
  return [piece(key, body.subarray(0, middle), false), piece(key, body.subarray(middle), true)];
}

test("a frame in pieces is read where its `Assemble` stands", async (t) => {
  const { rig, home } = await connected(t);
  const [first, last] = halves(7, message(2, "terrain"));
  home.listener.side(first);
  home.say(SOURCE, message(1, "hello"));
  assert.deepEqual(home.takeTypes(), []);
  home.listener.side(last);
  assert.equal(home.take("Staged").count, 1);
  assert.deepEqual(rig.takeTold(), ["message hello"]);
  home.say({ type: "Assemble", key: 7 }, message(3, "bye"));
  assert.deepEqual(rig.takeTold(), ["message terrain", "message bye"]);
});

test("one `Staged` covers the last pieces that came together", async (t) => {
  const { rig, home } = await connected(t);
  const [a, b] = [halves(1, message(2, "apple")), halves(2, message(1, "banana"))];
  home.listener.side(concat([a[0], b[0], b[1], a[1]]));
  assert.deepEqual(home.stream, [{ type: "Staged", count: 2 }]);
  home.say(SOURCE, { type: "Assemble", key: 2 }, { type: "Assemble", key: 1 });
  assert.deepEqual(rig.takeTold(), ["message banana", "message apple"]);
});

test("behind an upload, `Staged` also goes with each datagram until the stream is free", async (t) => {
  const { rig, client, home } = await connected(t);
  const sent = async (): Promise<string[]> => {
    client.move({ x: 0, y: 0 });
    await rig.pass();
    return home.datagrams.splice(0).map(({ type }) => type);
  };
  home.backlogBytes = 1 << 20;
  home.listener.side(concat(halves(7, { type: "Gap" })));
  assert.deepEqual(home.datagrams.splice(0), [home.take("Staged")]);
  assert.deepEqual(await sent(), ["Move", "Staged"]);
  home.backlogBytes = 0;
  assert.deepEqual(await sent(), ["Move"]);
  home.backlogBytes = 1 << 20;
  assert.deepEqual(await sent(), ["Move"]);
});

test("pieces that overtake the welcome are kept", async (t) => {
  const rig = new Rig(t);
  const connecting = rig.connect();
  await rig.pass();
  rig.last.say({ type: "Go", matcher: 1, address: "matcher:1" });
  rig.last.listener.side(concat(halves(7, { type: "Gap" })));
  rig.last.welcome(1);
  rig.record(await connecting);
  rig.last.say({ type: "Assemble", key: 7 });
  await rig.pass(25);
  assert.deepEqual([rig.last.takeTypes(), rig.takeTold()], [["Staged"], ["gap"]]);
});

test("both homes of a handoff get a `Staged` at once, and each has its own keys", async (t) => {
  const { rig, home } = await connected(t);
  home.say(SOURCE, HANDOFF);
  const next = rig.last;
  next.say({ type: "Attached", revision: 2 }, SOURCE);
  next.listener.side(concat(halves(1, message(2, "new"))));
  home.listener.side(concat(halves(1, message(1, "old"))));
  assert.deepEqual(next.takeTypes(), ["Attach", "Staged"]);
  assert.deepEqual(home.takeTypes(), ["End", "Staged"]);
  next.say({ type: "Assemble", key: 1 });
  home.say({ type: "Assemble", key: 1 }, { type: "End" });
  assert.deepEqual(rig.takeTold(), ["message old", "handoff 2", "message new"]);
});

test("a download alone shows that the matcher is alive", async (t) => {
  const { rig, client, home } = await connected(t);
  for (let second = 0; second < 3; second++) {
    await rig.pass(1000);
    home.listener.side(piece(1, bytes("."), false));
  }
  assert.equal(client.isResuming, false);
});

test("an `Assemble` without pieces ends the session", async (t) => {
  const { rig, home } = await connected(t);
  home.listener.side(concat(halves(1, { type: "Gap" })));
  home.say({ type: "Assemble", key: 1 }, { type: "Assemble", key: 1 });
  assert.deepEqual(rig.takeTold(), ["gap", "closed protocol"]);
});

test("pieces that are longer than any frame end the session", async (t) => {
  const { rig, home } = await connected(t);
  const half = piece(1, new Uint8Array(4 << 20), false);
  home.listener.side(concat([half, half]));
  assert.deepEqual(rig.takeTold(), []);
  home.listener.side(piece(1, bytes("."), true));
  assert.deepEqual(rig.takeTold(), ["closed protocol"]);
});
