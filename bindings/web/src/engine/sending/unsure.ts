// The objects whose state has not gone on the stream, and must go there before the next reliable
// operation. Otherwise that could overtake it.
//
// Doing so for every state would double the traffic of a server whose objects change in each tick.
// So of states that change in quick succession, only the last few count.

const QUICK_MAX = 8;

export class UnsureStates<T> {
  readonly #rare = new Set<T>();
  /** Oldest first. */
  readonly #quick = new Set<T>();

  add(object: T, isQuick: boolean): void {
    if (!isQuick) {
      this.#rare.add(object);
      return;
    }
    this.#quick.delete(object);
    this.#quick.add(object);
    for (const oldest of this.#quick) {
      if (this.#quick.size <= QUICK_MAX) break;
      this.#quick.delete(oldest);
    }
  }

  delete(object: T): void {
    this.#rare.delete(object);
    this.#quick.delete(object);
  }

  all(): T[] {
    return [...this.#rare, ...this.#quick];
  }
}
