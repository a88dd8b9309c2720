// Runs in the page: the SDK, and clients that record what they are told.

import { type Client, type ClientEvents, connect, type ConnectOptions } from "vast-client";
import type { Point, VastError } from "vast-client";

export * from "vast-client";

const PATIENCE_MS = 60_000;

export class Player {
  /** Each event, as its type and a few words. */
  readonly log: string[] = [];
  #onChange: (() => void)[] = [];

  constructor(readonly client: Client) {
    this.#record("message", (message) => `${message.channel} ${message.text().slice(0, 20)}`);
    this.#record("direct", (direct) => `${direct.from} ${direct.text().slice(0, 20)}`);
    this.#record("enter", ({ name, state }) => `${name} ${state.text()}`);
    this.#record("update", ({ name, manager, state }) => `${name} ${manager} ${state.text()}`);
    this.#record("leave", ({ object, removed }) => `${object.name} ${removed ? "removed" : "far"}`);
    this.#record("watched", () => "");
    this.#record("emitted", (event) => `${event.number} ${event.text()}`);
    this.#record("skipped", ({ from, to }) => `${from}-${to}`);
    this.#record("adopted", ({ object, from }) => `${object.name} ${from}`);
    this.#record("revoked", ({ object }) => object.name);
    this.#record("rejected", ({ number, error }) => `${number ?? ""} ${error.kind}`);
    this.#record("joined", ({ name, role, groups }) => `${name} ${role} ${groups.join()}`);
    this.#record("left", ({ name, cause }) => `${name} ${cause}`);
    this.#record("handoff", () => "");
    this.#record("gap", () => "");
    this.#record("closed", ({ kind }) => kind);
  }

  #record<K extends keyof ClientEvents>(type: K, show: (event: ClientEvents[K]) => string): void {
    this.client.on(type, (event) => {
      this.log.push(`${type} ${show(event)}`.trim());
      for (const wake of this.#onChange.splice(0)) wake();
    });
  }

  /** The events that start with any of these. */
  told(...starts: string[]): string[] {
    return this.log.filter((line) => starts.some((start) => line.startsWith(start)));
  }

  /** Waits for the `count`th event that starts with `start`. */
  async until(start: string, count = 1): Promise<void> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    while (this.told(start).length < count) {
      if (signal.aborted)
        throw new Error(`no ${count} of "${start}": ${this.log.slice(-9).join()}`);
      await new Promise<void>((wake) => {
        this.#onChange.push(wake);
        signal.onabort = () => wake();
      });
    }
  }
}

export async function join(
  ticket: string,
  name: string,
  at: Point,
  options: ConnectOptions = {},
): Promise<Player> {
  return new Player(await connect(ticket, { name, at, connectTimeoutMs: PATIENCE_MS, ...options }));
}

/** Text of that length which starts with `label`, and in which a misplaced piece would show. */
export function longText(label: string, length: number): string {
  let text = label.padEnd(20);
  for (let count = 0; text.length < length; count++) text += `${label}${count} `;
  return text.slice(0, length);
}

/** Counts the bytes on the side streams of all connections that the page makes from now on. */
export function meterSideStreams(): { up: number; down: number } {
  const bytes = { up: 0, down: 0 };
  const meter = (way: "up" | "down"): TransformStream<Uint8Array, Uint8Array> =>
    new TransformStream({
      transform(chunk, next) {
        bytes[way] += chunk.length;
        next.enqueue(chunk);
      },
    });
  globalThis.WebTransport = class extends WebTransport {
    constructor(url: string | URL, options?: WebTransportOptions) {
      super(url, options);
      const metered = new TransformStream<ReadableStream<Uint8Array>>({
        transform: (stream, next) => next.enqueue(stream.pipeThrough(meter("down"))),
      });
      const value = this.incomingUnidirectionalStreams.pipeThrough(metered);
      Object.defineProperty(this, "incomingUnidirectionalStreams", { value });
    }

    override async createUnidirectionalStream(
      options?: WebTransportSendStreamOptions,
    ): Promise<WritableStream> {
      const { readable, writable } = meter("up");
      const stream = (await super.createUnidirectionalStream(
        options,
      )) as WritableStream<Uint8Array>;
      // It fails when the connection ends.
      readable.pipeTo(stream).catch(() => undefined);
      return writable;
    }
  };
  return bytes;
}

/** The kind and the text of the error that `promise` must end in. */
export async function failure(promise: Promise<unknown>): Promise<string> {
  const error = await promise.then(
    () => undefined,
    (error: unknown) => error as VastError,
  );
  if (!error) throw new Error("it did not fail");
  return `${error.kind}: ${error.message}`;
}
