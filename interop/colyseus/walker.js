// One player of `battle`: walks straight, takes a new heading on 2% of its ticks, and slides along the edge.

export const SIDE = 200;
export const TICK_MS = 50;
/** x, y and heading as 32-bit floats. The state follows as 8 more bytes when it changes. */
export const MOVE_BYTES = 12;
const STRIDE = 0.5;
const STATE_TICKS = 20;
const STEPS_KEPT = 100;
/** Over half the step of a 16-bit coordinate, and far under a stride. */
const SAME_PLACE = 0.005;
const GOLDEN = 0x9e3779b97f4a7c15n;

const u64 = (n) => BigInt.asUintN(64, n);
const clamp = (value) => Math.min(Math.max(value, 0), SIDE);

export class Walker {
  /** How many ticks changed its position. */
  moves = 0;
  /** The last positions, with the times at which they were due. */
  #steps = [];
  #rng;

  constructor(id) {
    this.id = id;
    this.#rng = u64(BigInt(id + 1) * GOLDEN);
    this.x = this.#random() * SIDE;
    this.y = this.#random() * SIDE;
    this.heading = this.#random() * 2 * Math.PI;
  }

  /** SplitMix64, from 0 to 1. */
  #random() {
    let bits = (this.#rng = u64(this.#rng + GOLDEN));
    bits = u64((bits ^ (bits >> 30n)) * 0xbf58476d1ce4e5b9n);
    bits = u64((bits ^ (bits >> 27n)) * 0x94d049bb133111ebn);
    return Number(bits >> 40n) / 2 ** 24;
  }

  /** When the step to this place was due, if it was a recent one. */
  dueAt(x, y) {
    return this.#steps.findLast((step) => Math.abs(step.x - x) + Math.abs(step.y - y) < SAME_PLACE)?.due;
  }

  /** Calls `send` with a message in each tick, at a phase of its own and without drift. */
  walk(send) {
    const message = Buffer.alloc(MOVE_BYTES + 8);
    let due = performance.now() + this.#random() * TICK_MS;
    let age = this.id;
    const tick = () => {
      this.#step(due);
      [this.x, this.y, this.heading].forEach((value, index) => message.writeFloatLE(value, 4 * index));
      const hasState = ++age % STATE_TICKS === 0;
      // Every byte changes, and the eight never read as a NaN.
      if (hasState) message.fill(1 + ((age / STATE_TICKS) % 100), MOVE_BYTES);
      send(hasState ? message : message.subarray(0, MOVE_BYTES));
      due += TICK_MS;
      setTimeout(tick, Math.max(0, Math.ceil(due - performance.now())));
    };
    setTimeout(tick, Math.ceil(due - performance.now()));
  }

  #step(due) {
    if (this.#random() < 0.02) this.heading = this.#random() * 2 * Math.PI;
    const x = clamp(this.x + STRIDE * Math.cos(this.heading));
    const y = clamp(this.y + STRIDE * Math.sin(this.heading));
    if (x === this.x && y === this.y) return;
    Object.assign(this, { x, y, moves: this.moves + 1 });
    if (this.#steps.push({ x, y, due }) > STEPS_KEPT) this.#steps.shift();
  }
}
