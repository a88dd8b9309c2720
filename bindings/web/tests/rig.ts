// A client among scripted servers, in virtual time.

import assert from "node:assert/strict";
import type { TestContext } from "node:test";

import { connectOver } from "#sdk/connect.js";
import type { Client, ClientEvents, ConnectOptions, Role, VastError } from "#sdk/index.js";
import type { Connection, Listener } from "#sdk/transport/connection.js";
import { concat, Reader } from "#sdk/wire/bytes.js";
import { encode } from "#sdk/wire/codec.js";
import { decodeFrame, Deframer, encodeFrame, leb, splitDatagram } from "#sdk/wire/frames.js";
import type { Incoming } from "#sdk/wire/frames.js";
import type { Inputs, Update } from "#sdk/wire/hot.js";
import { down, NEWEST_REVISION, peerMessage, up } from "#sdk/wire/messages.js";
import type { PeerMessage, Of, Up, Welcome, WireObject } from "#sdk/wire/messages.js";

export const LOGIN = 1_800_000_000_000_000;
export const MAC = new Uint8Array(16);
export const bytes = (text: string): Uint8Array => new TextEncoder().encode(text);

const LIMITS = {
  payloadBytesMax: 1 << 20,
  subscriptionsMax: 9,
  channelsMax: 9,
  objectsMax: 1000,
  objectBytesMax: 1 << 24,
  ringEventsMax: 256,
  polygonVerticesMax: 8,
  operationsPerSecondMax: 1000,
  queueBytesMax: 1 << 20,
};

type Sent = Up | Update | { type: "Move" | "Publish"; seq: number } | Inputs;

export function ticket(entries = ["entry:1"]): string {
  const cluster = { entries, web_keys: [Buffer.alloc(65).toString("base64")] };
  return `vast1.${Buffer.from(JSON.stringify(cluster)).toString("base64url")}.a.b.c`;
}

export function object(changes: Partial<WireObject> = {}): WireObject {
  return {
    name: "bob/ship",
    birth: 5,
    term: 0,
    manager: "bob",
    version: 0,
    stateVersion: 0,
    motion: { position: { x: 0, y: 0 }, velocity: { x: 0, y: 0, z: 0 }, stamp: 0 },
    state: bytes(""),
    ring: { capacity: 2, next: 0, events: [] },
    ...changes,
  };
}

function readSent(body: Uint8Array): Sent {
  const tag = body[0] ?? 0;
  if (tag < 128) return up.read(new Reader(body));
  if (tag === 133 || tag === 134) return decodeFrame(body) as Update;
  const input = new Reader(body.subarray(tag === 140 ? 2 : 1));
  if (tag !== 141) return { type: tag === 128 ? "Move" : "Publish", seq: input.leb() };
  const [object, first] = [Buffer.from(input.bytes(input.leb())).toString(), input.leb()];
  const payloads = [];
  while (input.remaining > 0) payloads.push(input.bytes(input.leb()));
  return { type: "Inputs", object, first, payloads };
}

export function frame(message: Incoming): Uint8Array {
  if (message.type === "Update") return encodeFrame(message);
  if (message.type === "Patch" || "block" in message) assert.fail("give these as bytes");
  const body =
    message.type === "Message"
      ? concat([
          Uint8Array.of(message.reliable ? 132 : 131),
          leb(message.alias),
          leb(message.seq),
          message.payload,
        ])
      : encode(down, message);
  return concat([leb(body.length), body]);
}

/** A frame of the side stream. */
export function piece(key: number, part: Uint8Array, isLast: boolean): Uint8Array {
  const body = concat([Uint8Array.of(isLast ? 139 : 138), leb(key), part]);
  return concat([leb(body.length), body]);
}

/** What the client's ticket says. */
export interface Claims extends Partial<NonNullable<Welcome["rights"]>> {
  role?: Role;
  extentMax?: number;
}

export class Server implements Connection {
  readonly datagramBytesMax = 1100;
  backlogBytes = 0;
  isClosed = false;
  isReading = true;
  stream: Sent[] = [];
  readonly side: Sent[] = [];
  datagrams: Sent[] = [];
  /** The `sent` of each ping. */
  readonly pings: number[] = [];
  /** The types of all that has ever come on the stream. */
  readonly heard: string[] = [];
  readonly #deframer = new Deframer();
  readonly #sideDeframer = new Deframer();
  #unicastSeq = 0;

  constructor(
    readonly address: string,
    readonly listener: Listener,
    readonly claims: Claims = {},
  ) {}

  write(chunk: Uint8Array): void {
    const frames = [...this.#deframer.push(chunk)].map(readSent);
    this.stream.push(...frames);
    this.heard.push(...frames.map(({ type }) => type));
  }

  writeSide(chunk: Uint8Array): void {
    this.side.push(...[...this.#sideDeframer.push(chunk)].map(readSent));
  }

  sendDatagram(datagram: Uint8Array): void {
    assert.ok(datagram.length <= this.datagramBytesMax);
    const frames = splitDatagram(datagram).bodies.map(readSent);
    this.datagrams.push(...frames.filter(({ type }) => type !== "Ping"));
    for (const frame of frames) if (frame.type === "Ping") this.pings.push(frame.sent);
  }

  setReading(isReading: boolean): void {
    this.isReading = isReading;
  }

  close(): void {
    this.isClosed = true;
  }

  /** Sends on the stream. */
  say(...messages: Incoming[]): void {
    this.listener.stream(concat(messages.map(frame)));
  }

  datagram(epoch: number, ...messages: Incoming[]): void {
    this.listener.datagram(concat([leb(epoch), ...messages.map(frame)]));
  }

  /** Passes on a message from another client. */
  unicast(from: string, message: PeerMessage): void {
    this.say({
      type: "Unicast",
      from,
      login: 1,
      seq: ++this.#unicastSeq,
      body: encode(peerMessage, message),
    });
  }

  /** The types of what has come on the stream since the last call. */
  takeTypes(): string[] {
    return this.stream.splice(0).map(({ type }) => type);
  }

  /** Takes the first of a type off the stream. */
  take<K extends Sent["type"]>(type: K): Of<Sent, K> {
    const index = this.stream.findIndex((sent) => sent.type === type);
    assert.ok(index >= 0, `no ${type} among ${this.stream.map((sent) => sent.type).join()}`);
    return this.stream.splice(index, 1)[0] as Of<Sent, K>;
  }

  takePeerMessage<K extends PeerMessage["type"]>(type: K, to: string): Of<PeerMessage, K> {
    const unicast = this.take("Unicast");
    const message = peerMessage.read(new Reader(unicast.body));
    assert.deepEqual([message.type, unicast.to], [type, to]);
    return message as Of<PeerMessage, K>;
  }

  /** Answers `Done` to every request on the stream. */
  confirm(): void {
    const open = this.stream.filter((sent) => "request" in sent);
    this.stream = this.stream.filter((sent) => !("request" in sent));
    this.say(...open.map(({ request }) => ({ type: "Done" as const, request })));
  }

  /** Takes all off the side stream, and answers its flushes. Returns the seqs of its sends. */
  confirmBulk(error?: VastError): number[] {
    const all = this.side.splice(0);
    for (const { request } of all.filter((sent) => sent.type === "Flush")) {
      this.say(error ? { type: "Failed", request, error } : { type: "Done", request });
    }
    return all.filter((sent) => "seq" in sent).map(({ seq }) => seq);
  }

  welcome(matcher: number, now = LOGIN, channels?: string[], revision = NEWEST_REVISION): void {
    const {
      role = "player",
      extentMax,
      publish,
      subscribe,
      sendTo,
      create,
      isTethered = false,
    } = this.claims;
    this.say({
      type: "Welcome",
      matcher,
      name: "ann",
      failureTimeout: 2000,
      clientTimeout: 5000,
      now,
      revision,
      rank: this.take("Join").resume ?? { login: LOGIN, resumes: 0 },
      grants: { game: "g", name: "ann", role, channels, extentMax },
      rights: { publish, subscribe, sendTo, create, groups: [], isTethered },
      limits: LIMITS,
    });
  }
}

export class Rig {
  readonly servers: Server[] = [];
  /** What the game has been told, in short. */
  readonly #told: string[] = [];
  readonly #timers: TestContext["mock"]["timers"];
  nowMs = 0;
  claims: Claims = {};

  constructor(t: TestContext) {
    this.#timers = t.mock.timers;
    this.#timers.enable({ apis: ["setInterval", "setTimeout"] });
  }

  get last(): Server {
    const server = this.servers.at(-1);
    assert.ok(server);
    return server;
  }

  connect(text = ticket(), options: ConnectOptions = {}): Promise<Client> {
    const dial = (address: string, _: unknown, listener: Listener): Server => {
      this.servers.push(new Server(address, listener, this.claims));
      return this.last;
    };
    return connectOver({ dial, nowMs: () => this.nowMs }, text, options);
  }

  /** Lets time pass, in which `speaking` shows signs of life. */
  async pass(ms = 0, speaking?: Server): Promise<void> {
    for (let left = ms; left >= 0; left -= 25) {
      await new Promise(setImmediate);
      const step = Math.min(left, 25);
      this.nowMs += step;
      speaking?.say();
      this.#timers.tick(step);
    }
    await new Promise(setImmediate);
  }

  /** Plays an entry server and a matcher to a client that is looking for them. */
  async admit(matcher: number, now = LOGIN, revision = NEWEST_REVISION): Promise<Server> {
    await this.pass();
    this.last.say({ type: "Go", matcher, address: `matcher:${matcher}` });
    this.last.welcome(matcher, now, undefined, revision);
    await this.pass(25);
    return this.last;
  }

  record(client: Client): void {
    const on = <K extends keyof ClientEvents>(
      type: K,
      show: (event: ClientEvents[K]) => string | number,
    ): unknown => client.on(type, (event) => this.#told.push(`${type} ${show(event)}`.trim()));
    on("message", (message) => message.text());
    on("direct", (direct) => direct.text());
    on("enter", ({ name, version }) => `${name} ${version}`);
    on("update", ({ name, version }) => `${name} ${version}`);
    on("leave", (event) => event.object.name);
    on("watched", () => "");
    on("emitted", ({ number }) => number);
    on("skipped", ({ from, to }) => `${from}-${to}`);
    on("adopted", (event) => event.object.name);
    on("revoked", (event) => event.object.name);
    on("rejected", ({ error }) => error.kind);
    on("input", ({ from, number }) => `${from} ${number}`);
    on("joined", ({ name }) => name);
    on("left", ({ name, cause }) => `${name} ${cause}`);
    on("handoff", ({ matcher }) => matcher);
    on("gap", () => "");
    on("closed", ({ kind }) => kind);
  }

  takeTold(): string[] {
    return this.#told.splice(0);
  }
}

export async function connected(
  t: TestContext,
  options: ConnectOptions = {},
  revision = NEWEST_REVISION,
  claims: Claims = {},
): Promise<{ rig: Rig; client: Client; home: Server }> {
  const rig = new Rig(t);
  rig.claims = claims;
  const connecting = rig.connect(ticket(), options);
  const home = await rig.admit(1, LOGIN, revision);
  const client = await connecting;
  rig.record(client);
  return { rig, client, home };
}

/** `ok`, or the kind of error. It can be awaited later without an unhandled rejection. */
export function outcome(promise: Promise<unknown>): Promise<string> {
  return promise.then(
    () => "ok",
    (error: unknown) => (error as VastError).kind,
  );
}
