// Compares the frames that the engine has sent with a step's `sent`.

import assert from "node:assert/strict";

import type { Frame } from "./connections.js";
import { ANY_LANE, type Sent } from "./format.js";
import { hex, type Numbers, tagOf } from "./pattern.js";

export class SentFrames {
  readonly #repeatableTags: readonly number[];
  readonly #numbers: Numbers;
  /** All repeatable frames so far. */
  readonly #repeatable: Frame[] = [];

  constructor(repeatableTags: readonly number[], numbers: Numbers) {
    this.#repeatableTags = repeatableTags;
    this.#numbers = numbers;
  }

  compare({ [ANY_LANE]: anywhere = [], ...lanes }: Sent, frames: Frame[]): void {
    for (const [lane, expected] of Object.entries(lanes)) {
      for (const patterns of expected) this.#compareNext(lane, [patterns].flat(), frames);
    }
    while (frames[0]) {
      const extra = this.#nextOrdered(frames[0].lane, frames);
      if (extra) assert.fail(`it also sent ${hex(extra.body)} to ${extra.lane}`);
    }
    for (const pattern of anywhere.flat()) {
      assert.ok(this.#isAmong(pattern, this.#repeatable), `it has not sent ${pattern}`);
    }
  }

  #compareNext(lane: string, wanted: string[], frames: Frame[]): void {
    for (let first = wanted[0]; first !== undefined; first = wanted[0]) {
      const next = this.#nextOrdered(lane, frames);
      if (this.#repeatableTags.includes(tagOf(first))) {
        const streamed = this.#repeatable.filter((frame) => !frame.lane.includes("/"));
        assert.ok(this.#isAmong(first, streamed), `it has not put ${first} on the stream`);
        wanted.shift();
        continue;
      }
      assert.ok(next, `it did not send ${first} to ${lane}`);
      frames.splice(frames.indexOf(next), 1);
      const index = wanted.findIndex((pattern) => this.#numbers.accept(pattern, next.body));
      assert.ok(index >= 0, `it sent ${hex(next.body)} to ${lane}, not ${first}`);
      wanted.splice(index, 1);
    }
  }

  #isAmong(pattern: string, frames: readonly Frame[]): boolean {
    return frames.findLast(({ body }) => this.#numbers.accept(pattern, body)) !== undefined;
  }

  /** Sets aside the repeatable frames at the front of a lane, and finds the frame after them. */
  #nextOrdered(lane: string, frames: Frame[]): Frame | undefined {
    for (const frame of frames.filter((each) => each.lane === lane)) {
      if (!this.#repeatableTags.includes(frame.body[0] ?? 0)) return frame;
      this.#repeatable.push(...frames.splice(frames.indexOf(frame), 1));
    }
    return undefined;
  }
}
