/** Past this the oldest inputs are forgotten: over 15 s of them at 60 a second. */
const PENDING_MAX = 1024;

/** The state of a controlled object: its manager's last, with the inputs that that has yet to apply. */
export class Prediction<S, I> {
  readonly #step: (state: S, input: I) => S;
  #pending: { readonly number: number; readonly input: I }[] = [];
  #state: S;

  /** `step` returns the state after one input, as the manager would work it out. */
  constructor(initial: S, step: (state: S, input: I) => S) {
    this.#state = initial;
    this.#step = step;
  }

  get state(): S {
    return this.#state;
  }

  /** Applies an input for which `Client.input` has just returned this number. */
  apply(number: number, input: I): void {
    this.#state = this.#step(this.#state, input);
    if (this.#pending.push({ number, input }) > PENDING_MAX) this.#pending.shift();
  }

  /** Starts again from the manager's `state`, and applies the inputs after `lastInput` to it. */
  reconcile(lastInput: number, state: S): void {
    this.#pending = this.#pending.filter(({ number }) => number > lastInput);
    this.#state = this.#pending.reduce((sum, { input }) => this.#step(sum, input), state);
  }
}
