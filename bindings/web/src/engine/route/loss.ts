const PINGS_KEPT = 32;
/** A ping with no answer after this long counts as lost. */
const ANSWER_WAIT_MS = 1000;

interface Ping {
  readonly link: object;
  readonly sentMicros: number;
  readonly dueMs: number;
  isAnswered: boolean;
}

/** Estimates packet loss from pings. Its times are `Clock.awakeMs`. */
export class Loss {
  #pings: Ping[] = [];

  onPing(link: object, sentMicros: number, awakeMs: number): void {
    this.#pings.push({ link, sentMicros, dueMs: awakeMs + ANSWER_WAIT_MS, isAnswered: false });
    if (this.#pings.length > PINGS_KEPT) this.#pings.shift();
  }

  onPong(link: object, sentMicros: number): void {
    const ping = this.#pings.find((ping) => ping.link === link && ping.sentMicros === sentMicros);
    if (ping) ping.isAnswered = true;
  }

  /** Forgets the link's pings that could still have been answered, as at the end of a handoff. */
  onClose(link: object, awakeMs: number): void {
    this.#pings = this.#pings.filter((ping) => ping.link !== link || isDecided(ping, awakeMs));
  }

  share(awakeMs: number): number {
    const decided = this.#pings.filter((ping) => isDecided(ping, awakeMs));
    return decided.filter(({ isAnswered }) => !isAnswered).length / Math.max(decided.length, 1);
  }
}

function isDecided({ isAnswered, dueMs }: Ping, awakeMs: number): boolean {
  return isAnswered || awakeMs >= dueMs;
}
