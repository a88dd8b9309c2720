// Letters to other clients, and the answers that some of them wait for.

import { VastError } from "../error.js";
import { encode } from "../wire/codec.js";
import { encodeFrame } from "../wire/frames.js";
import { type PeerMessage, letter, type Outcome } from "../wire/messages.js";
import type { Clock } from "./clock.js";
import type { Confirmations } from "./confirmations.js";
import type { Sender } from "./sender.js";

/** Answers are dropped past this, or an asker could fill a client that cannot send. */
const KEPT_BYTES_MAX = 32 << 20;
/** The seqs of this many letters of the SDK's own are remembered, to hide their rejections. */
const OWN_SEQS_MAX = 4096;

interface Question {
  readonly to: string;
  readonly seq: number;
  readonly expiresMs: number;
  readonly answered: (outcome: Outcome | VastError) => void;
}

export class Post {
  readonly #sender: Sender;
  readonly #confirmations: Confirmations;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  /** Oldest first. Each belongs to an open promise of the game, and those are bounded. */
  readonly #questions = new Map<number, Question>();
  readonly #ownSeqs = new Set<number>();
  #lastId = 0;

  constructor(sender: Sender, confirmations: Confirmations, clock: Clock, timeoutMs: number) {
    this.#sender = sender;
    this.#confirmations = confirmations;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
  }

  /** Ids start at the login, so that an answer to an earlier one matches nothing. */
  start(login: number): void {
    this.#lastId = login;
  }

  mail(to: string, content: PeerMessage): number {
    return this.#send(to, content).seq;
  }

  #send(to: string, content: PeerMessage): { seq: number; frame: Uint8Array } {
    const seq = this.#sender.nextSeq();
    const frame = encodeFrame({ type: "Unicast", seq, to, body: encode(letter, content) });
    this.#confirmations.send(frame);
    if (content.type !== "Direct") this.#ownSeqs.add(seq);
    for (const oldest of this.#ownSeqs) {
      if (this.#ownSeqs.size <= OWN_SEQS_MAX) break;
      this.#ownSeqs.delete(oldest);
    }
    return { seq, frame };
  }

  ask(to: string, make: (id: number) => PeerMessage, answered: Question["answered"]): void {
    const id = ++this.#lastId;
    const content = make(id);
    const { seq, frame } = this.#send(to, content);
    this.#questions.set(id, {
      to,
      seq,
      expiresMs: this.#clock.awakeMs + this.#timeoutMs,
      answered: (outcome) => {
        const isAdopted = !(outcome instanceof VastError) && outcome.type === "Done";
        if (content.type === "Offer" && isAdopted) this.#confirmations.forget(frame);
        answered(outcome);
      },
    });
  }

  answer(to: string, id: number, outcome: Outcome): void {
    if (this.#confirmations.keptBytes > KEPT_BYTES_MAX) return;
    this.mail(to, { type: "Answer", id, outcome });
  }

  onAnswer(from: string, id: number, outcome: Outcome): void {
    if (this.#questions.get(id)?.to === from) this.#settle(id, outcome);
  }

  /** False if the game sent it, and so must be told. */
  onRejected(seq: number, error: VastError): boolean {
    for (const [id, question] of this.#questions) {
      if (question.seq !== seq) continue;
      this.#settle(id, error);
      return true;
    }
    return this.#ownSeqs.has(seq);
  }

  #settle(id: number, outcome: Outcome | VastError): void {
    const question = this.#questions.get(id);
    this.#questions.delete(id);
    question?.answered(outcome);
  }

  turn(): void {
    for (const [id, { to, expiresMs }] of this.#questions) {
      if (expiresMs > this.#clock.awakeMs) break;
      const message = `${to} did not answer within ${this.#timeoutMs / 1000} s`;
      this.#settle(id, new VastError("timedOut", message));
    }
  }

  end(error: VastError): void {
    for (const id of [...this.#questions.keys()]) this.#settle(id, error);
  }
}
