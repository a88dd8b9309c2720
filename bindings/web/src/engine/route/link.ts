// One connection to a server: frames on the streams and in datagrams, their order, and pings.

import { VastError } from "../../error.js";
import type { Connection, Dial } from "../../transport/connection.js";
import { concat } from "../../wire/bytes.js";
import { Decoder, type Lane } from "../../wire/compact/decoder.js";
import { decodeFrame, Deframer, encodeFrame, type Incoming } from "../../wire/frames.js";
import { leb, splitDatagram } from "../../wire/frames.js";
import { FIRST_REVISION, type Up } from "../../wire/messages.js";
import { Assembler } from "../../wire/pieces.js";
import type { Clock } from "./clock.js";
import type { Loss } from "./loss.js";

/** Bounds the datagrams that wait for the stream to reach their epoch. */
const EARLY_BYTES_MAX = 256 << 10;
/** Past this, the streams of a held link are not read and its datagrams are dropped. */
const HELD_BYTES_MAX = 4 << 20;
/** With more than this waiting on the stream, what is written next would be felt to be late. */
const HELD_UP_BYTES = 16 << 10;
const EPOCH_BYTES_MAX = 5;
const PING_INTERVAL_MS = 1000;
/** After this much silence pings come quickly, so that a few losses do not look like a crash. */
const PROBE_AFTER_MS = 500;
const PROBE_INTERVAL_MS = 125;

export interface LinkOwner {
  onFrame(link: Link, frame: Incoming): void;
  /** The link is closed. An error of the kind `protocol` means that the server's bytes were bad. */
  onLost(link: Link, error: VastError): void;
}

/** What all links of a session share. */
export interface Network {
  readonly dial: Dial;
  readonly clock: Clock;
  readonly loss: Loss;
  afterInput(): void;
}

export class Link {
  /** The first, until the matcher has named another. */
  revision = FIRST_REVISION;
  /** The matcher has asked for one packet of moves and updates in each period. */
  #throttle: { sinceMs: number; periodMs: number } | undefined;
  readonly #connection: Connection;
  readonly #clock: Clock;
  readonly #loss: Loss;
  readonly #deframer = new Deframer();
  readonly #assembler = new Assembler();
  readonly #decoder = new Decoder((frame) => this.owner.onFrame(this, frame));
  #isClosed = false;
  #heardMs: number;
  #pingedMs = -Infinity;

  #epochIn = 0;
  #early: { epoch: number; bodies: Uint8Array[]; bytes: number }[] = [];
  #earlyBytes = 0;
  #held: { frame: Incoming; lane: Lane }[] | undefined;
  #heldBytes = 0;

  /** The count of the last `Staged`, until the stream has been seen not to hold it up. */
  #stagedCount: number | undefined;

  #epochOut = 0;
  #stream: Uint8Array[] = [];
  #streamBytes = 0;
  #side: Uint8Array[] = [];
  #datagram: Uint8Array[] = [];
  #datagramBytes = 0;

  constructor(
    network: Network,
    address: string,
    public owner: LinkOwner,
  ) {
    this.#clock = network.clock;
    this.#loss = network.loss;
    this.#heardMs = this.#clock.awakeMs;
    const input = (take: () => void): void => {
      this.#heardMs = this.#clock.awakeMs;
      this.#guard(take);
      network.afterInput();
    };
    this.#connection = network.dial(address, {
      stream: (bytes) => input(() => this.#onStream(bytes)),
      side: (bytes) => input(() => this.#onSide(bytes)),
      datagram: (bytes) => input(() => this.#onDatagram(bytes)),
      closed: (reason) => input(() => this.#lose(new VastError("unavailable", reason))),
    });
  }

  get silenceMs(): number {
    return this.#clock.awakeMs - this.#heardMs;
  }

  /** Its silence counts from now. */
  expectInput(): void {
    this.#heardMs = this.#clock.awakeMs;
  }

  get isHeldUp(): boolean {
    return this.backlogBytes > HELD_UP_BYTES;
  }

  get backlogBytes(): number {
    return this.#streamBytes + this.#connection.backlogBytes;
  }

  /** Loses the link if what `take` reads is malformed. */
  #guard(take: () => void): void {
    try {
      take();
    } catch (error) {
      if (!(error instanceof VastError)) throw error;
      this.#lose(error);
    }
  }

  #lose(error: VastError): void {
    if (this.#isClosed) return;
    this.close();
    this.owner.onLost(this, error);
  }

  #onStream(bytes: Uint8Array): void {
    for (let body of this.#deframer.push(bytes)) {
      let frame = decodeFrame(body);
      while (frame.type === "Assemble") {
        body = this.#assembler.take(frame.key);
        frame = decodeFrame(body);
      }
      if (frame.type === "Epoch") this.#nextEpoch();
      else this.#deliver(frame, "stream", body.length);
    }
    if (this.#heldBytes > HELD_BYTES_MAX) this.#connection.setReading(false);
  }

  #onSide(bytes: Uint8Array): void {
    const count = this.#assembler.push(bytes);
    if (count === undefined) return;
    this.send({ type: "Staged", count });
    this.#stagedCount = count;
  }

  #nextEpoch(): void {
    this.#epochIn++;
    const due = this.#early.filter(({ epoch }) => epoch === this.#epochIn);
    this.#early = this.#early.filter(({ epoch }) => epoch > this.#epochIn);
    for (const { bodies, bytes } of due) {
      this.#earlyBytes -= bytes;
      this.#deliverDatagram(bodies);
    }
  }

  #onDatagram(bytes: Uint8Array): void {
    const { epoch, bodies } = splitDatagram(bytes);
    if (epoch === this.#epochIn) {
      this.#deliverDatagram(bodies);
    } else if (epoch > this.#epochIn && this.#earlyBytes + bytes.length <= EARLY_BYTES_MAX) {
      this.#early.push({ epoch, bodies, bytes: bytes.length });
      this.#earlyBytes += bytes.length;
    }
  }

  #deliverDatagram(bodies: Uint8Array[]): void {
    if (this.#heldBytes > HELD_BYTES_MAX) return;
    for (const body of bodies) this.#deliver(decodeFrame(body), "datagram", body.length);
  }

  #deliver(frame: Incoming, lane: Lane, bytes: number): void {
    if (this.#isClosed) return;
    if (frame.type === "Pong") {
      this.#clock.onPong(frame.sent, frame.now);
      this.#loss.onPong(this, frame.sent);
    } else if (this.#held) {
      this.#held.push({ frame, lane });
      this.#heldBytes += bytes;
    } else {
      this.#decoder.read(frame, lane);
    }
  }

  /** Buffers incoming frames until `release`. */
  hold(): void {
    this.#held = [];
  }

  /** The error of a `Closed` among the buffered frames. */
  get closeReason(): VastError | undefined {
    return this.#held?.map(({ frame }) => frame).find((frame) => frame.type === "Closed")?.error;
  }

  release(): void {
    const held = this.#held ?? [];
    this.#held = undefined;
    this.#heldBytes = 0;
    this.#connection.setReading(true);
    this.#guard(() => {
      for (const { frame, lane } of held) this.#deliver(frame, lane, 0);
    });
  }

  send(message: Up): void {
    this.write(encodeFrame(message));
  }

  write(frame: Uint8Array): void {
    this.#stream.push(frame);
    this.#streamBytes += frame.length;
  }

  writeSide(frame: Uint8Array): void {
    this.#side.push(frame);
  }

  /** Periods count from now, so that a crowd that began to play together does not send together. */
  setThrottle(periodMs: number): void {
    this.#throttle = periodMs > 0 ? { sinceMs: this.#clock.ownMs, periodMs } : undefined;
  }

  /** Whether motion must wait, given when the last went. */
  throttles(motionMs: number): boolean {
    if (!this.#throttle) return false;
    const { sinceMs, periodMs } = this.#throttle;
    const periodOf = (ms: number): number => Math.floor((ms - sinceMs) / periodMs);
    return periodOf(this.#clock.ownMs) === periodOf(motionMs);
  }

  fitsDatagram(frame: Uint8Array): boolean {
    return EPOCH_BYTES_MAX + frame.length <= this.#connection.datagramBytesMax;
  }

  writeUnreliable(frame: Uint8Array): void {
    if (!this.fitsDatagram(frame)) {
      this.#sendDatagram();
      this.write(frame);
      this.send({ type: "Epoch" });
      this.#epochOut++;
      return;
    }
    const bytes = EPOCH_BYTES_MAX + this.#datagramBytes + frame.length;
    if (bytes > this.#connection.datagramBytesMax) this.#sendDatagram();
    this.#datagram.push(frame);
    this.#datagramBytes += frame.length;
  }

  #sendDatagram(): void {
    if (this.#datagram.length === 0) return;
    this.#connection.sendDatagram(concat([leb(this.#epochOut), ...this.#datagram.splice(0)]));
    this.#datagramBytes = 0;
  }

  pingIfDue(): void {
    const now = this.#clock.ownMs;
    const isProbing = this.silenceMs >= PROBE_AFTER_MS;
    if (now - this.#pingedMs < (isProbing ? PROBE_INTERVAL_MS : PING_INTERVAL_MS)) return;
    this.#pingedMs = now;
    const sent = Math.floor(now * 1000);
    this.#loss.onPing(this, sent, this.#clock.awakeMs);
    this.writeUnreliable(encodeFrame({ type: "Ping", sent }));
  }

  /** Hands what has been written to the network, the most urgent lane first. */
  transmit(): void {
    if (this.#isClosed) return;
    if (this.#streamBytes + this.#datagramBytes > 0) this.#repeatStaged();
    this.#sendDatagram();
    if (this.#stream.length > 0) this.#connection.write(concat(this.#stream.splice(0)));
    this.#streamBytes = 0;
    if (this.#side.length > 0) this.#connection.writeSide(concat(this.#side.splice(0)));
  }

  /** A download must not wait for an upload, so each packet says it again until the stream is free. */
  #repeatStaged(): void {
    if (this.#connection.backlogBytes <= HELD_UP_BYTES) this.#stagedCount = undefined;
    const count = this.#stagedCount;
    if (count !== undefined) this.writeUnreliable(encodeFrame({ type: "Staged", count }));
  }

  close(isLeaving = false): void {
    this.#isClosed = true;
    this.#loss.onClose(this, this.#clock.awakeMs);
    this.#connection.close(isLeaving);
  }
}
