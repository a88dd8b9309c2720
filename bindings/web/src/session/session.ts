// The parts of a session, and the way from a frame to the part that owns it. No I/O and no timers.

import { VastError } from "../error.js";
import { Received } from "../events.js";
import type { Point } from "../geometry.js";
import { type Adopt, Handovers } from "../objects/handover.js";
import { Interactions } from "../objects/interactions.js";
import { Face, type ManagedObject } from "../objects/managed.js";
import { type Holding, Owned } from "../objects/owned.js";
import { Seals } from "../objects/seals.js";
import { Views } from "../objects/views.js";
import type { Ticket } from "../ticket.js";
import type { Connection, Listener } from "../transport/connection.js";
import { Reader } from "../wire/bytes.js";
import type { Incoming } from "../wire/frames.js";
import { type PeerMessage, letter, type Of, type Welcome } from "../wire/messages.js";
import { Clock } from "./clock.js";
import { Confirmations, type Settled } from "./confirmations.js";
import { Inbox } from "./inbox.js";
import { Interest } from "./interest.js";
import { Loss } from "./loss.js";
import { Post } from "./post.js";
import { Requests } from "./requests.js";
import { left, Route } from "./route.js";
import { Sender } from "./sender.js";
import { Sources } from "./sources.js";

const OPEN_PROMISES_MAX = 65_536;

export interface Settings {
  ticket: Ticket;
  position: Point;
  adopts: Adopt | undefined;
  readonly name: string | undefined;
  readonly connectTimeoutMs: number;
  readonly resumeTimeoutMs: number;
  readonly replyTimeoutMs: number;
}

/** What runs a session. It also calls `turn` a few dozen times a second. */
export interface Host {
  dial(address: string, ticket: Ticket, listener: Listener): Connection;
  /** Monotonic. */
  nowMs(): number;
  /** Asks for a `turn` as soon as the present call has returned. */
  wake(): void;
  onConnected(): void;
  onEnded(error: VastError): void;
}

export class Session {
  readonly inbox = new Inbox();
  readonly clock: Clock;
  readonly loss = new Loss();
  readonly sender: Sender;
  readonly requests: Requests;
  readonly confirmations: Confirmations;
  readonly interest: Interest;
  readonly post: Post;
  readonly views: Views;
  readonly owned: Owned;
  readonly interactions: Interactions;
  readonly handovers: Handovers;
  readonly seals: Seals;
  matcher = 0;
  readonly #host: Host;
  readonly #route: Route;
  readonly #sources: Sources;
  readonly #faces = new WeakMap<Holding, ManagedObject>();
  #welcome: Welcome | undefined;
  #isResumed = false;
  /** Why the game can do no more. Set when it starts to leave. */
  #closed: VastError | undefined;
  #hasEnded = false;
  #openPromises = 0;
  #waitingForRoom: Settled[] = [];

  constructor(
    readonly settings: Settings,
    host: Host,
  ) {
    const { inbox } = this;
    const clock = (this.clock = new Clock(() => host.nowMs()));
    const wake = (): void => host.wake();
    const sender = (this.sender = new Sender(() => this.#route.output, clock, wake));
    const requests = (this.requests = new Requests(sender));
    const owned = (this.owned = new Owned(sender, clock));
    const confirmations = new Confirmations(sender, requests, clock, () => owned.repeatAll());
    this.#host = host;
    this.confirmations = confirmations;
    this.interest = new Interest(sender, requests, inbox);
    this.post = new Post(sender, confirmations, clock, settings.replyTimeoutMs);
    this.seals = new Seals(owned, requests);
    this.views = new Views(inbox, clock);
    this.#sources = new Sources(inbox, clock);
    const around = {
      post: this.post,
      owned,
      inbox,
      faceOf: (holding: Holding) => this.faceOf(holding),
      payloadBytesMax: () => this.limits.payloadBytesMax,
    };
    this.interactions = new Interactions(around);
    this.handovers = new Handovers({
      ...around,
      requests,
      confirmations,
      interactions: this.interactions,
      name: () => this.welcome.name,
      limits: () => this.limits,
      adopt: () => !this.#closed && (settings.adopts ?? this.welcome.grants.role === "server"),
    });
    this.#route = this.#newRoute();
  }

  #newRoute(): Route {
    const { settings, clock, loss } = this;
    const dial = (address: string, listener: Listener): Connection => {
      return this.#host.dial(address, settings.ticket, listener);
    };
    const network = { dial, clock, loss, settle: () => this.turn() };
    return new Route(network, {
      connectTimeoutMs: settings.connectTimeoutMs,
      resumeTimeoutMs: settings.resumeTimeoutMs,
      entries: () => settings.ticket.entries,
      login: () => {
        const name = this.#welcome?.name ?? settings.name;
        return { token: settings.ticket.token, name, position: settings.position };
      },
      onWelcome: (welcome) => this.#onWelcome(welcome),
      onOnline: () => (this.#isResumed ? this.#restore() : this.#host.onConnected()),
      onHandoff: (matcher) => {
        this.#onNewConnection(matcher);
        this.inbox.tell("handoff", { matcher });
      },
      onFrame: (frame) => this.#onFrame(frame),
      onEnd: (error) => this.#onEnd(error),
    });
  }

  get welcome(): Welcome {
    if (!this.#welcome) throw new VastError("unavailable", "the session has not begun");
    return this.#welcome;
  }

  get limits(): Welcome["limits"] {
    return this.welcome.limits;
  }

  get isResuming(): boolean {
    return !this.isClosed && this.#route.isSearching;
  }

  get isClosed(): boolean {
    return this.#closed !== undefined;
  }

  get #hasRoom(): boolean {
    return this.confirmations.hasRoom && !this.sender.isCongested;
  }

  checkOpen(): void {
    if (this.#closed) throw new VastError("closed", `the session is over: ${this.#closed.message}`);
  }

  checkRoom(): void {
    if (this.#hasRoom) return;
    throw new VastError("full", "too much waits to be sent; `await client.room()` and try again");
  }

  whenRoom(settled: Settled): void {
    this.#waitingForRoom.push(settled);
  }

  /** A promise that ends in order with the events. What `start` throws rejects it. */
  request(start: (settled: Settled) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      if (this.#openPromises >= OPEN_PROMISES_MAX) {
        throw new VastError("full", `${OPEN_PROMISES_MAX} requests are open; await some of them`);
      }
      start((error) => {
        this.#openPromises--;
        this.inbox.later(() => (error ? reject(error) : resolve()));
      });
      this.#openPromises++;
      this.#host.wake();
    });
  }

  faceOf(holding: Holding): ManagedObject {
    const face = this.#faces.get(holding) ?? new Face(this, holding);
    this.#faces.set(holding, face);
    return face;
  }

  /** Does what is due, tells the game, and sends. */
  turn(): void {
    if (!this.#hasEnded) {
      this.#route.turn();
      this.#sources.turn();
      this.post.turn();
      if (this.#hasRoom) for (const settled of this.#waitingForRoom.splice(0)) settled(undefined);
    }
    this.inbox.deliver();
    if (this.#hasEnded) return;
    this.sender.turn();
    this.owned.turn();
    this.confirmations.turn();
    this.#route.transmit();
  }

  #onNewConnection(matcher: number): void {
    this.matcher = matcher;
    this.#sources.onNewConnection();
    this.views.onNewConnection();
  }

  #onWelcome(welcome: Welcome): void {
    this.#isResumed = this.#welcome !== undefined;
    this.#welcome = welcome;
    this.clock.onWelcome(welcome.now);
    this.sender.operationsPerSecondMax = welcome.limits.operationsPerSecondMax;
    this.#onNewConnection(welcome.matcher);
    if (!this.#isResumed) {
      this.post.start(welcome.rank.login);
      return;
    }
    this.requests.clear();
    this.confirmations.onHomeLost();
    this.handovers.abandon(
      new VastError("unconfirmed", "the matcher was lost during the handover"),
    );
    this.inbox.hold();
  }

  #restore(): void {
    const stale = this.confirmations.staleness(this.welcome.now / 1000);
    if (stale) return this.abort(stale);
    let unanswered = 0;
    const expect = (): (() => void) => {
      unanswered++;
      return () => {
        if (--unanswered === 0) this.inbox.release();
      };
    };
    // The game may have moved since the `Join` was written.
    this.sender.move(this.settings.position);
    this.interest.restore(expect);
    this.owned.restore();
    this.seals.restore();
    this.confirmations.restore(expect());
  }

  #onFrame(frame: Incoming): void {
    switch (frame.type) {
      case "Message":
        return this.#sources.onMessage(frame);
      case "Source":
        return this.#sources.onSource(frame);
      case "Forget":
        return this.#sources.onForget(frame.alias);
      case "Unicast":
        return this.#onMail(frame);
      case "Gap":
        return this.inbox.gap();
      case "Update":
        return this.views.onUpdate(frame);
      case "Enter":
        return this.views.onEnter(frame);
      case "Leave":
        return this.views.onLeave(frame);
      case "Event":
        return this.views.onEvent(frame);
      case "Synced":
        return this.views.onSynced();
      case "Revoked":
        return this.handovers.onRevoked(frame);
      case "Done":
      case "Failed":
      case "TransferToken":
        return this.requests.onAnswer(frame);
      case "Rejected":
        if (frame.seq !== undefined && this.post.onRejected(frame.seq, frame.error)) return;
        return this.inbox.tell("rejected", { number: frame.seq, error: frame.error });
      default:
        return;
    }
  }

  #onMail(mail: Of<Incoming, "Unicast">): void {
    if (!this.#sources.isNewMail(mail)) return;
    const { from } = mail;
    const content = readLetter(mail.body);
    switch (content.type) {
      case "Direct":
        return this.inbox.tell("direct", Object.assign(new Received(content.payload), { from }));
      case "Ask":
        return this.interactions.onAsk(from, content);
      case "Answer":
        return this.post.onAnswer(from, content.id, content.outcome);
      case "Offer":
        return this.handovers.onOffer(from, content);
      case "Revoke":
        return this.handovers.onRevoke(from, content);
      case "Unknown":
        return;
    }
  }

  /** Waits for open sends to be confirmed, then says goodbye. `settled` hears of the sends. */
  leave(settled: Settled): void {
    this.#closed = left();
    const sayGoodbye: Settled = (error) => {
      settled(error);
      // Not from within a resume, which this flush may just have been failed by.
      this.inbox.later(() => this.#route.leave());
    };
    if (this.confirmations.hasOpenSends) this.confirmations.flushForGame(sayGoodbye);
    else sayGoodbye(undefined);
    this.#host.wake();
  }

  abort(error: VastError): void {
    this.#route.end(error);
  }

  #onEnd(error: VastError): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#closed = error;
    this.inbox.release();
    this.requests.clear();
    this.owned.end(error);
    this.handovers.abandon(error);
    this.post.end(error);
    this.interest.end(error);
    this.confirmations.end(error);
    for (const settled of this.#waitingForRoom.splice(0)) settled(error);
    this.inbox.tell("closed", error);
    this.#host.onEnded(error);
  }
}

/** Another client wrote these bytes, so bad ones are no reason to end the session. */
function readLetter(body: Uint8Array): PeerMessage {
  try {
    return letter.read(new Reader(body));
  } catch {
    return { type: "Unknown" };
  }
}
