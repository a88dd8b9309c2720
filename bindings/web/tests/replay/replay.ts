// Gives the engine a conversation's inputs, and compares what it does with the recording.

import assert from "node:assert/strict";
import type { TestContext } from "node:test";
import { isDeepStrictEqual } from "node:util";

import { concat } from "#sdk/wire/bytes.js";
import { leb } from "#sdk/wire/frames.js";

import { Connections } from "./connections.js";
import { normalise } from "./events.js";
import { type Event, type Header, read, type Step } from "./format.js";
import { Game } from "./game.js";
import { hex, Numbers } from "./pattern.js";
import { SentFrames } from "./sent.js";

/** How often the client's timer fires. */
const TICK_MS = 25;

/** Rejects with the first line that differs, and how. */
export async function replay(t: TestContext, path: string): Promise<void> {
  const { header, steps } = read(path);
  const [first] = steps;
  assert.ok(first?.call?.op === "connect", "a conversation starts with `connect`");
  const replay = new Replay(t, first.at, first.call.entries, header);
  for (const [index, step] of steps.entries()) {
    const line = `${path}:${index + 2}:`;
    await explain(`${line} before this step,`, replay.approach(step));
    await explain(line, replay.play(step));
  }
}

async function explain(where: string, work: Promise<void>): Promise<void> {
  try {
    await work;
  } catch (error) {
    if (error instanceof assert.AssertionError) assert.fail(`${where} ${error.message}`);
    throw error;
  }
}

class Replay {
  readonly #timers: TestContext["mock"]["timers"];
  readonly #connections: Connections;
  readonly #game: Game;
  readonly #numbers = new Numbers();
  readonly #sent: SentFrames;
  /** A recording of the first revision is older than that event. */
  readonly #hasWatched: boolean;
  #nowMs: number;
  #wasSearching = false;

  constructor(t: TestContext, nowMs: number, entries: string[], header: Header) {
    this.#timers = t.mock.timers;
    this.#timers.enable({ apis: ["setInterval", "setTimeout"] });
    this.#nowMs = nowMs;
    this.#connections = new Connections(entries);
    this.#sent = new SentFrames(header.repeatable, this.#numbers);
    this.#hasWatched = header.revision !== undefined;
    this.#game = new Game({
      dial: (address, _, listener) => this.#connections.dial(address, listener),
      nowMs: () => this.#nowMs,
    });
  }

  /** Nothing may happen on the way. What a timer does must not come a millisecond sooner. */
  async approach(step: Step): Promise<void> {
    await this.#passUntil(step.at - ((step.call ?? step.from) ? 0 : 1));
    this.#compare({ at: step.at });
  }

  async play(step: Step): Promise<void> {
    if (step.call) this.#game.call(step.call);
    if (step.from) this.#deliver(step.from, step);
    await new Promise(setImmediate);
    await this.#passUntil(step.at);
    this.#compare(step);
  }

  /** The timer also fires at `untilMs`, however soon that is, so that both engines act at one time. */
  async #passUntil(untilMs: number): Promise<void> {
    do {
      this.#nowMs = Math.min(this.#nowMs + TICK_MS, Math.max(untilMs, this.#nowMs));
      this.#timers.tick(TICK_MS);
    } while (this.#nowMs < untilMs);
    await new Promise(setImmediate);
  }

  #deliver(from: string, { asked, datagram, hangs_up, stream = [], side, cuts = [] }: Step): void {
    const connection = this.#connections.find(from);
    const { listener, question } = connection;
    if (asked)
      assert.ok(this.#numbers.accept(asked, question), `it asked ${hex(question)}, not ${asked}`);
    if (datagram) {
      listener.datagram(Uint8Array.from(Buffer.from(datagram, "hex")));
    } else if (hangs_up) {
      this.#connections.open.delete(connection);
      listener.closed("the other end has gone");
    } else {
      const lane = side ? "side" : "stream";
      const bodies = (side ?? stream).map((pattern) => this.#numbers.fill(pattern));
      const bytes = concat(bodies.flatMap((body) => [leb(body.length), body]));
      let start = 0;
      for (const end of [...cuts.filter((cut) => cut < bytes.length), bytes.length]) {
        if (this.#connections.open.has(connection)) listener[lane](bytes.slice(start, end));
        start = end;
      }
    }
  }

  #compare(expected: Step): void {
    const { events, outcomes, isSearching } = this.#game;
    const { dials, closes, frames } = this.#connections;
    const same = (field: keyof Step, actual: unknown, absent: unknown): void => {
      const wanted = expected[field] ?? absent;
      if (isDeepStrictEqual(actual, wanted)) return;
      assert.fail(`\`${field}\` is ${JSON.stringify(actual)}, not ${JSON.stringify(wanted)}`);
    };
    const isRecorded = (event: Event): boolean => {
      return this.#hasWatched || event === "gap" || !event.watched;
    };
    same("events", normalise(events.splice(0).filter(isRecorded)), []);
    same("outcomes", Object.fromEntries(outcomes.splice(0)), {});
    same("searching", isSearching, this.#wasSearching);
    same("dials", dials.splice(0), []);
    same("closes", closes.splice(0).sort(), []);
    this.#wasSearching = isSearching;
    this.#sent.compare(expected.sent ?? {}, frames);
  }
}
