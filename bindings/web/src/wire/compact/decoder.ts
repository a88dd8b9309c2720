// Turns one connection's keyframes, samples and patches into updates (docs/compact.md).

import { malformed, Reader } from "../bytes.js";
import type { Incoming } from "../frames.js";
import type { Update } from "../hot.js";
import type { Motion } from "../messages.js";
import { Bits } from "./bits.js";
import { Keyframe, readDifferences } from "./keyframe.js";
import { COLUMNS } from "./layout.js";
import { readPatch } from "./patch.js";

const SAMPLE_AGE_MAX = 40;

export type Lane = "stream" | "datagram";

/** What the stream has said of an object. The game may have been shown something newer. */
interface Baseline {
  state: Uint8Array;
  stateVersion: number;
  keyframe: Keyframe | undefined;
}

const differences = new Float64Array(COLUMNS);

export class Decoder {
  readonly #baselines = new Map<number, Baseline>();
  readonly #deliver: (frame: Incoming) => void;
  /** Filled anew for each entry. */
  #update: Update | undefined;

  /** `deliver` may keep the motion of an `Update`, but must copy the rest, and its state. */
  constructor(deliver: (frame: Incoming) => void) {
    this.#deliver = deliver;
  }

  /** Delivers the updates that a compact frame stands for, or any other frame as it is. */
  read(frame: Incoming, lane: Lane): void {
    switch (frame.type) {
      case "Keyframes":
      case "Samples":
        return this.#readBlock(frame.type, frame.block);
      case "Patch": {
        const baseline = this.#baseline(frame.key);
        baseline.state = readPatch(new Bits(frame.state ?? new Uint8Array()), baseline.state);
        baseline.stateVersion = frame.stateVersion;
        return this.#deliverUpdate(frame.key, frame.version, frame.motion, baseline);
      }
      case "Enter": {
        const { state, stateVersion } = frame.object;
        // A copy, since the game gets the original and may write to it.
        this.#baselines.set(frame.alias, {
          state: state.slice(),
          stateVersion,
          keyframe: undefined,
        });
        break;
      }
      case "Update": {
        const baseline = lane === "stream" ? this.#baselines.get(frame.key) : undefined;
        if (!baseline || !frame.state) break;
        baseline.state = frame.state.slice();
        baseline.stateVersion = frame.stateVersion;
        break;
      }
      case "Leave":
        this.#baselines.delete(frame.alias);
        break;
    }
    this.#deliver(frame);
  }

  #baseline(alias: number): Baseline {
    const baseline = this.#baselines.get(alias);
    if (!baseline) throw malformed(`the alias ${alias} has not entered`);
    return baseline;
  }

  #readBlock(type: "Keyframes" | "Samples", block: Uint8Array): void {
    const input = new Reader(block);
    const count = input.leb();
    const bits = new Bits(input.rest());
    // Each entry takes some bits, so a forged count ends with them.
    for (let index = 0, alias = 0, clock = 0; index < count; index++, alias++) {
      if (!bits.flag()) {
        alias += bits.number(3);
        clock += bits.signed(0);
      }
      if (type === "Samples") this.#readSample(bits, alias, clock);
      else this.#readKeyframe(bits, alias, clock);
    }
  }

  #readKeyframe(bits: Bits, alias: number, clock: number): void {
    const baseline = this.#baseline(alias);
    const keyframe = (baseline.keyframe = Keyframe.read(bits, clock, baseline.keyframe));
    if (bits.flag()) {
      baseline.stateVersion = Math.max(keyframe.version - bits.number(2), 0);
      baseline.state = readPatch(bits, baseline.state);
    }
    this.#deliverUpdate(alias, keyframe.version, keyframe.motion(), baseline);
  }

  #readSample(bits: Bits, alias: number, clock: number): void {
    const id = bits.fixed(2);
    readDifferences(bits, differences);
    const baseline = this.#baselines.get(alias);
    const keyframe = baseline?.keyframe;
    if (!baseline || keyframe?.id !== id) return;
    const age = clock - keyframe.clock;
    if (age < 1 || age > SAMPLE_AGE_MAX) return;
    this.#deliverUpdate(
      alias,
      keyframe.version + age,
      keyframe.sampled(age, differences),
      baseline,
    );
  }

  #deliverUpdate(key: number, version: number, motion: Motion, baseline: Baseline): void {
    const { state, stateVersion } = baseline;
    const update = (this.#update ??= { type: "Update", key, version, stateVersion, motion, state });
    update.key = key;
    update.version = version;
    update.stateVersion = stateVersion;
    update.motion = motion;
    update.state = state;
    this.#deliver(update);
  }
}
