// Sends peer messages, and matches answers to the calls that wait for them.

import { VastError } from "../../error.js";
import { encode } from "../../wire/codec.js";
import { encodeFrame } from "../../wire/frames.js";
import { type Outcome, type PeerMessage, peerMessage } from "../../wire/messages.js";
import type { Clock } from "../route/clock.js";
import type { Confirmations } from "../sending/confirmations.js";
import type { Sender } from "../sending/sender.js";

/** Past this many unconfirmed bytes answers are dropped, so that callers cannot exhaust memory. */
const KEPT_BYTES_MAX = 32 << 20;
/** How many seqs of the SDK's own messages are kept, to hide their rejections from the game. */
const OWN_SEQS_MAX = 4096;

/** An `Ask` or an `Offer` that waits for its `Answer`. */
interface Call {
  readonly to: string;
  readonly seq: number;
  readonly expiresMs: number;
  /** The frame of an `Offer`. */
  readonly offer: Uint8Array | undefined;
  readonly answered: (outcome: Outcome | VastError) => void;
}

export class Unicast {
  readonly #sender: Sender;
  readonly #confirmations: Confirmations;
  readonly #clock: Clock;
  readonly #timeoutMs: number;
  /** Oldest first. Each belongs to an open promise of the game, and those are bounded. */
  readonly #calls = new Map<number, Call>();
  readonly #ownSeqs = new Set<number>();
  #lastId = 0;

  constructor(sender: Sender, confirmations: Confirmations, clock: Clock, timeoutMs: number) {
    this.#sender = sender;
    this.#confirmations = confirmations;
    this.#clock = clock;
    this.#timeoutMs = timeoutMs;
  }

  /** Ids start at the time of the login, so that an answer to an earlier login matches no call. */
  start(login: number): void {
    this.#lastId = login;
  }

  /** Returns the seq that a rejection would name. */
  send(to: string, content: PeerMessage): number {
    return this.#write(to, content).seq;
  }

  /** The same, behind all other traffic. */
  sendBulk(to: string, payload: Uint8Array): number {
    const { seq, frame } = this.#encode(to, { type: "Direct", payload });
    this.#confirmations.sendBulk(seq, frame);
    return seq;
  }

  #encode(to: string, content: PeerMessage): { seq: number; frame: Uint8Array } {
    const seq = this.#sender.nextSeq();
    const frame = encodeFrame({ type: "Unicast", seq, to, body: encode(peerMessage, content) });
    return { seq, frame };
  }

  #write(to: string, content: PeerMessage): { seq: number; frame: Uint8Array } {
    const { seq, frame } = this.#encode(to, content);
    this.#confirmations.send(frame);
    if (content.type !== "Direct") this.#ownSeqs.add(seq);
    for (const oldest of this.#ownSeqs) {
      if (this.#ownSeqs.size <= OWN_SEQS_MAX) break;
      this.#ownSeqs.delete(oldest);
    }
    return { seq, frame };
  }

  call(to: string, make: (id: number) => PeerMessage, answered: Call["answered"]): void {
    const id = ++this.#lastId;
    const content = make(id);
    const { seq, frame } = this.#write(to, content);
    this.#calls.set(id, {
      to,
      seq,
      expiresMs: this.#clock.awakeMs + this.#timeoutMs,
      offer: "mac" in content ? frame : undefined,
      answered,
    });
  }

  answer(to: string, id: number, outcome: Outcome): void {
    if (this.#confirmations.keptBytes > KEPT_BYTES_MAX) return;
    this.send(to, { type: "Answer", id, outcome });
  }

  onAnswer(from: string, id: number, outcome: Outcome): void {
    const call = this.#calls.get(id);
    if (call?.to !== from) return;
    // Repeated by a resume, an accepted offer could reach a second login of the receiver's name.
    if (call.offer && outcome.type === "Done") this.#confirmations.forget(call.offer);
    this.#settle(id, outcome);
  }

  /** Returns false if the game sent the rejected message, and so must be told. */
  onRejected(seq: number, error: VastError): boolean {
    for (const [id, call] of this.#calls) {
      if (call.seq !== seq) continue;
      // Repeated by a resume, it could bring back an object that has been removed since.
      if (call.offer) this.#confirmations.forget(call.offer);
      this.#settle(id, error);
      return true;
    }
    return this.#ownSeqs.has(seq);
  }

  #settle(id: number, outcome: Outcome | VastError): void {
    const call = this.#calls.get(id);
    this.#calls.delete(id);
    call?.answered(outcome);
  }

  turn(): void {
    for (const [id, { to, expiresMs }] of this.#calls) {
      if (expiresMs > this.#clock.awakeMs) break;
      const message = `${to} did not answer within ${this.#timeoutMs / 1000} s`;
      this.#settle(id, new VastError("timedOut", message));
    }
  }

  end(error: VastError): void {
    for (const id of [...this.#calls.keys()]) this.#settle(id, error);
  }
}
