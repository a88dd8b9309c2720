// A network that only notes what the client does to it.

import assert from "node:assert/strict";

import type { Connection, Listener } from "#sdk/transport/connection.js";
import { Deframer, splitDatagram } from "#sdk/wire/frames.js";

import { ENTRY } from "./format.js";

/** What every QUIC path carries. */
const DATAGRAM_BYTES_MAX = 1100;

export interface Frame {
  /** `address` for the stream, `address/side` for the side stream, `address/epoch` for a datagram. */
  readonly lane: string;
  readonly body: Uint8Array;
}

export interface Open {
  /** `ENTRY` for any entry server. */
  readonly address: string;
  readonly listener: Listener;
  /** The last frame sent to an entry server. */
  question: Uint8Array;
}

export class Connections {
  /** Oldest first. */
  readonly open = new Set<Open>();
  // Of matchers only.
  readonly dials: string[] = [];
  readonly closes: string[] = [];
  readonly frames: Frame[] = [];

  constructor(readonly entries: readonly string[]) {}

  dial(address: string, listener: Listener): Connection {
    const isEntry = this.entries.includes(address);
    const open: Open = { address: isEntry ? ENTRY : address, listener, question: new Uint8Array() };
    const [deframer, sideDeframer] = [new Deframer(), new Deframer()];
    this.open.add(open);
    if (!isEntry) this.dials.push(address);
    return {
      datagramBytesMax: DATAGRAM_BYTES_MAX,
      backlogBytes: 0,
      write: (bytes) => {
        for (const body of deframer.push(bytes)) {
          if (isEntry) open.question = body;
          else this.frames.push({ lane: address, body });
        }
      },
      writeSide: (bytes) => {
        const lane = `${address}/side`;
        for (const body of sideDeframer.push(bytes)) this.frames.push({ lane, body });
      },
      sendDatagram: (bytes) => {
        const { epoch, bodies } = splitDatagram(bytes);
        this.frames.push(...bodies.map((body) => ({ lane: `${address}/${epoch}`, body })));
      },
      setReading: (isReading) => assert.ok(isReading, "no conversation can fill a queue"),
      close: () => {
        if (this.open.delete(open) && !isEntry) this.closes.push(address);
      },
    };
  }

  /** The oldest open connection to `address`. */
  find(address: string): Open {
    const open = [...this.open].find((each) => each.address === address);
    assert.ok(open, `it has no connection to ${address}`);
    return open;
  }
}
