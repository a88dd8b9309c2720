import { describe } from "../error.js";
import type { Ticket } from "../ticket.js";
import { certificateHashes } from "./certificate.js";
import type { Connection, Listener } from "./connection.js";

/** Fits any QUIC path, and is all that a browser promises before it has measured one. */
const DATAGRAM_BYTES_MIN = 1024;
/** By default a browser keeps one datagram, and drops the rest of a batch. */
const INCOMING_DATAGRAMS_MAX = 1024;
const OUTGOING_DATAGRAMS_MAX = 256;
/** A datagram that has waited this long is dropped: its positions are out of date. */
const DATAGRAM_AGE_MAX_MS = 250;
/** The stream with the higher number goes first. */
const STREAM_SEND_ORDER = 1;
const SIDE_SEND_ORDER = 0;
/** A matcher takes a close with this code for a `Leave`. */
const LEAVE_CODE = 1;

type ByteStream = ReadableStream<Uint8Array>;
type ByteWriter = WritableStreamDefaultWriter<Uint8Array>;

/** Browsers follow different drafts of the standard. */
type Datagrams = WebTransportDatagramDuplexStream & {
  createWritable?: () => WritableStream<Uint8Array>;
};

function openDatagrams(datagrams: Datagrams): ByteWriter {
  if ("incomingMaxBufferedDatagrams" in datagrams) {
    Object.assign(datagrams, {
      incomingMaxBufferedDatagrams: INCOMING_DATAGRAMS_MAX,
      outgoingMaxBufferedDatagrams: OUTGOING_DATAGRAMS_MAX,
    });
  } else {
    datagrams.incomingHighWaterMark = INCOMING_DATAGRAMS_MAX;
    datagrams.outgoingHighWaterMark = OUTGOING_DATAGRAMS_MAX;
  }
  datagrams.outgoingMaxAge = DATAGRAM_AGE_MAX_MS;
  return (datagrams.createWritable?.() ?? datagrams.writable).getWriter();
}

function isIpAddress(url: URL): boolean {
  return /^(\[.*\]|[\d.]+)$/.test(url.hostname);
}

/** For errors that the stream's reader gets too. It reports them, once. */
function ignore(): void {
  return;
}

export class WebTransportConnection implements Connection {
  backlogBytes = 0;
  #listener: Listener | undefined;
  #transport: WebTransport | undefined;
  #writers: { stream: ByteWriter; datagrams: ByteWriter } | undefined;
  #early: Uint8Array[] = [];
  #sideWriter: Promise<ByteWriter> | undefined;
  #datagramsWaiting = 0;
  #isReading = true;
  readonly #pausedReaders: (() => void)[] = [];

  constructor(address: string, ticket: Ticket, listener: Listener) {
    this.#listener = listener;
    this.#run(address, ticket).then(
      () => this.#end(`${address} closed the connection`),
      (error: unknown) => this.#end(`${address}: ${describe(error)}`),
    );
  }

  #end(reason: string): void {
    const listener = this.#listener;
    this.close();
    listener?.closed(reason);
  }

  async #run(address: string, ticket: Ticket): Promise<void> {
    const url = new URL(`https://${address}/vast/1`);
    const options: WebTransportOptions = { congestionControl: "low-latency" };
    if (!ticket.webPki || isIpAddress(url)) {
      options.serverCertificateHashes = await certificateHashes(ticket.webKeys, Date.now());
    }
    if (!this.#listener) return;
    const transport = (this.#transport = new WebTransport(url, options));
    transport.closed.catch(ignore);
    await transport.ready;
    const stream = await transport.createBidirectionalStream({ sendOrder: STREAM_SEND_ORDER });
    const datagrams = openDatagrams(transport.datagrams);
    this.#writers = { stream: stream.writable.getWriter() as ByteWriter, datagrams };
    for (const bytes of this.#early.splice(0)) {
      this.backlogBytes -= bytes.length;
      this.write(bytes);
    }
    this.#readDatagrams(transport.datagrams.readable as ByteStream).catch(ignore);
    this.#readSide(transport).catch(ignore);
    await this.#readStream(stream.readable as ByteStream, "stream");
  }

  /** The server opens its side stream when it first needs it. */
  async #readSide(transport: WebTransport): Promise<void> {
    const streams = transport.incomingUnidirectionalStreams as ReadableStream<ByteStream>;
    const first = await streams.getReader().read();
    if (!first.done) await this.#readStream(first.value, "side");
  }

  async #readStream(stream: ByteStream, lane: "stream" | "side"): Promise<void> {
    const reader = stream.getReader();
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      this.#listener?.[lane](next.value);
      if (!this.#isReading) await new Promise<void>((resolve) => this.#pausedReaders.push(resolve));
    }
  }

  async #readDatagrams(stream: ByteStream): Promise<void> {
    const reader = stream.getReader();
    for (let next = await reader.read(); !next.done; next = await reader.read()) {
      this.#listener?.datagram(next.value);
    }
  }

  get datagramBytesMax(): number {
    const bytes = this.#writers && this.#transport?.datagrams.maxDatagramSize;
    return Math.max(bytes ?? 0, DATAGRAM_BYTES_MIN);
  }

  write(bytes: Uint8Array): void {
    this.backlogBytes += bytes.length;
    const taken = (): void => {
      this.backlogBytes -= bytes.length;
    };
    if (this.#writers) this.#writers.stream.write(bytes).then(taken, taken);
    else this.#early.push(bytes);
  }

  writeSide(bytes: Uint8Array): void {
    if (!this.#transport) return;
    this.#sideWriter ??= this.#transport
      .createUnidirectionalStream({ sendOrder: SIDE_SEND_ORDER })
      .then((stream) => stream.getWriter() as ByteWriter);
    this.#sideWriter.then(
      (writer) => writer.write(bytes).catch(ignore),
      (error: unknown) => this.#end(`cannot open a side stream: ${describe(error)}`),
    );
  }

  sendDatagram(bytes: Uint8Array): void {
    if (!this.#writers || this.#datagramsWaiting >= OUTGOING_DATAGRAMS_MAX) return;
    this.#datagramsWaiting++;
    const taken = (): void => {
      this.#datagramsWaiting--;
    };
    this.#writers.datagrams.write(bytes).then(taken, taken);
  }

  setReading(isReading: boolean): void {
    this.#isReading = isReading;
    if (isReading) for (const resume of this.#pausedReaders.splice(0)) resume();
  }

  close(isLeaving = false): void {
    if (!this.#listener) return;
    this.#listener = undefined;
    this.setReading(true);
    try {
      this.#transport?.close({ closeCode: isLeaving ? LEAVE_CODE : 0 });
    } catch {
      // Some browsers throw if the handshake has not ended, and abandon it all the same.
    }
  }
}
