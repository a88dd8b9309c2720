// Owns the parts of a session, passes each frame to the part that it concerns, and fixes the order
// of a turn. No I/O and no timers. Imports point down this list:
//
//   peers/     messages between clients: sends by name, interactions, inputs and handovers
//   inbox/     turns what arrives into events
//   sending/   paces output, and keeps what a resume must send again
//   route/     the connections, and which matcher the session talks to

import { unenforceable } from "../access.js";
import { VastError } from "../error.js";
import { isCoordinate, type Point } from "../geometry.js";
import type { Adopt } from "../options.js";
import type { Ticket } from "../ticket.js";
import type { Connection, Listener } from "../transport/connection.js";
import type { Incoming } from "../wire/frames.js";
import { FIRST_REVISION, INPUT_SEQ, type Welcome } from "../wire/messages.js";
import { Events } from "./inbox/events.js";
import { Presence } from "./inbox/presence.js";
import { Sources } from "./inbox/sources.js";
import { Views } from "./inbox/views.js";
import { Interest } from "./interest.js";
import { Peers } from "./peers/peers.js";
import { Clock } from "./route/clock.js";
import { Loss } from "./route/loss.js";
import { left, Route } from "./route/route.js";
import { ASSIGNMENT, Assignments } from "./sending/assignments.js";
import { Confirmations } from "./sending/confirmations.js";
import { SentInputs } from "./sending/inputs.js";
import { Macs } from "./sending/macs.js";
import { Owned } from "./sending/owned.js";
import { Requests, type Settled } from "./sending/requests.js";
import { Sender } from "./sending/sender.js";

const OPEN_PROMISES_MAX = 65_536;

export interface Settings {
  ticket: Ticket;
  position: Point;
  readonly adopts: Adopt | undefined;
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
  readonly events = new Events();
  readonly clock: Clock;
  readonly loss = new Loss();
  readonly sender: Sender;
  readonly requests: Requests;
  readonly confirmations: Confirmations;
  readonly interest: Interest;
  readonly views: Views;
  readonly owned: Owned;
  readonly peers: Peers;
  readonly macs: Macs;
  readonly assignments: Assignments;
  readonly sentInputs: SentInputs;
  matcher = 0;
  readonly #host: Host;
  readonly #route: Route;
  readonly #sources: Sources;
  readonly #presence = new Presence(this.events);
  #welcome: Welcome | undefined;
  #isResumed = false;
  /** The game has moved while there was no matcher, perhaps after the `Join` was written. */
  #hasUnsentMove = false;
  /** Why operations are refused. Set when the client starts to leave, or the session ends. */
  #closed: VastError | undefined;
  #hasEnded = false;
  #openPromises = 0;
  #waitingForRoom: Settled[] = [];

  constructor(
    readonly settings: Settings,
    host: Host,
  ) {
    const { events } = this;
    const clock = (this.clock = new Clock(() => host.nowMs()));
    this.#host = host;
    this.#route = this.#newRoute();
    const sender = (this.sender = new Sender(this.#route, clock, () => host.wake()));
    const requests = (this.requests = new Requests(sender));
    const owned = (this.owned = new Owned(sender, clock));
    const sending = { clock, sender, requests, owned, events };
    const reject = (number: number, error: VastError): void => {
      events.push("rejected", { number, error });
    };
    const confirmations = (this.confirmations = new Confirmations({ ...sending, reject }));
    this.macs = new Macs(owned, requests);
    this.views = new Views(events, clock);
    this.#sources = new Sources(events, clock);
    this.interest = new Interest(this.#route, sender, requests, events);
    this.assignments = new Assignments(requests);
    this.sentInputs = new SentInputs(sender);
    const { replyTimeoutMs } = settings;
    this.peers = new Peers({
      ...sending,
      confirmations,
      replyTimeoutMs,
      welcome: () => this.welcome,
    });
    this.peers.adoptions.adopts = settings.adopts;
  }

  #newRoute(): Route {
    const { settings, clock, loss } = this;
    const dial = (address: string, listener: Listener): Connection => {
      return this.#host.dial(address, settings.ticket, listener);
    };
    const network = { dial, clock, loss, afterInput: () => this.turn() };
    return new Route(network, {
      connectTimeoutMs: settings.connectTimeoutMs,
      resumeTimeoutMs: settings.resumeTimeoutMs,
      entries: () => settings.ticket.entries,
      login: () => {
        const name = this.#welcome?.name ?? settings.name;
        return { token: settings.ticket.token, name, position: settings.position };
      },
      isUploading: () => this.confirmations.bulk.isUploading,
      onWelcome: (welcome) => this.#onWelcome(welcome),
      onOnline: () => (this.#isResumed ? this.#restore() : this.#host.onConnected()),
      onSwitch: () => {
        if (this.sender.isFirstRevision) this.#endUnenforceable();
      },
      onHandoff: (matcher) => {
        this.#onNewConnection(matcher);
        this.events.push("handoff", { matcher });
        if (this.sender.isFirstRevision) this.assignments.fail(unenforceable(ASSIGNMENT));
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

  checkRoom(isBulk = false): void {
    if (isBulk && !this.sender.isFirstRevision ? this.confirmations.bulk.hasRoom : this.#hasRoom)
      return;
    throw new VastError("full", "too much waits to be sent; `await client.room()` and try again");
  }

  /** Refuses something that the client's matcher would ignore. */
  checkEnforceable(what: string): void {
    if (this.sender.isFirstRevision) throw unenforceable(what);
  }

  #endUnenforceable(): void {
    this.interest.endUnenforceable();
    this.peers.handovers.loseRestricted();
  }

  move(to: Point): void {
    this.settings.position = to;
    this.#hasUnsentMove = !this.sender.isOnline;
    this.sender.move(to);
  }

  whenRoom(settled: Settled): void {
    this.#waitingForRoom.push(settled);
  }

  /** A promise that settles in order with the events. It is rejected if `start` throws. */
  request(start: (settled: Settled) => void): Promise<void> {
    return new Promise((resolve, reject) => {
      this.checkOpen();
      if (this.#openPromises >= OPEN_PROMISES_MAX) {
        throw new VastError("full", `${OPEN_PROMISES_MAX} requests are open; await some of them`);
      }
      start((error) => {
        this.#openPromises--;
        this.events.later(() => (error ? reject(error) : resolve()));
      });
      this.#openPromises++;
      this.#host.wake();
    });
  }

  /** Runs the time-outs, delivers events to the game, and then sends. */
  turn(): void {
    if (!this.#hasEnded) {
      this.#route.turn();
      this.#sources.turn();
      this.peers.turn();
      if (this.#route.isSearching) this.peers.handovers.endRecoveries();
      if (this.#hasRoom && this.confirmations.bulk.hasRoom) {
        for (const settled of this.#waitingForRoom.splice(0)) settled(undefined);
      }
    }
    this.events.deliver();
    if (this.#hasEnded) return;
    this.sender.turn();
    this.owned.turn();
    this.confirmations.turn();
    this.sender.endTurn();
    this.#route.transmit();
  }

  #onNewConnection(matcher: number): void {
    this.matcher = matcher;
    this.#sources.onNewConnection();
    this.views.onNewConnection();
    this.#presence.onNewConnection();
  }

  #onWelcome(welcome: Welcome): void {
    this.#isResumed = this.#welcome !== undefined;
    this.#welcome = welcome;
    this.clock.onWelcome(welcome.now);
    this.sender.operationsPerSecondMax = welcome.limits.operationsPerSecondMax;
    this.#onNewConnection(welcome.matcher);
    if (!this.#isResumed) {
      this.peers.unicast.start(welcome.rank.login);
      return;
    }
    this.requests.clear();
    const error = new VastError("unconfirmed", "the matcher was lost before it confirmed this");
    this.peers.onHomeLost(error);
    this.assignments.fail(error);
    this.confirmations.onHomeLost();
    this.events.hold();
    // Inputs that waited for a handover which has just failed come after the gap.
    this.peers.inputs.onHandoverEnded();
    if ((welcome.revision ?? FIRST_REVISION) === FIRST_REVISION) this.#endUnenforceable();
  }

  /** Tells a new matcher all that the lost one knew. Events are held until it has answered. */
  #restore(): void {
    const { welcome } = this;
    const stale = this.confirmations.staleness(welcome.now / 1000);
    if (stale) return this.abort(stale);
    let unanswered = 0;
    const expect = (): (() => void) => {
      unanswered++;
      return () => {
        // A later resume fails this one's flush, which must not let the events out.
        if (--unanswered === 0 && this.#welcome === welcome) this.events.release();
      };
    };
    if (this.#hasUnsentMove) this.move(this.settings.position);
    this.interest.restore(expect);
    this.owned.restore();
    this.peers.handovers.restore();
    this.macs.restore();
    this.confirmations.restore(expect());
    this.peers.adoptions.restore();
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
        if (frame.seq === INPUT_SEQ) return this.peers.inputs.onInput(frame);
        if (!this.#sources.isNewUnicast(frame)) return;
        return this.peers.onMessage(frame);
      case "Placed":
        if (Object.values(frame.at).every(isCoordinate)) this.settings.position = frame.at;
        return;
      case "Joined":
        return this.#presence.onJoined(frame);
      case "Left":
        return this.#presence.onLeft(frame);
      case "PresenceSynced":
        return this.#presence.onSynced();
      case "Gap":
        return this.events.pushGap();
      case "Update":
        return this.views.onUpdate(frame);
      case "Enter":
        return this.views.onEnter(frame);
      case "Leave":
        return this.views.onLeave(frame);
      case "Event":
        return this.views.onEvent(frame);
      case "Synced":
        this.views.onSynced();
        return this.interest.endFillingIfUntold();
      case "Watched":
        return this.interest.onWatched(frame.id);
      case "Revoked":
        return this.peers.handovers.onRevoked(frame);
      case "Done":
      case "Failed":
      case "TransferToken":
        return this.requests.onAnswer(frame);
      case "Rejected":
        if (frame.seq !== undefined && this.peers.unicast.onRejected(frame.seq, frame.error))
          return;
        return this.events.push("rejected", { number: frame.seq, error: frame.error });
      default:
        return;
    }
  }

  /** Flushes unconfirmed sends, gives `settled` the result, and then sends `Leave`. */
  leave(settled: Settled): void {
    this.#closed = left();
    this.peers.adoptions.isLeaving = true;
    const sendLeave: Settled = (error) => {
      settled(error);
      // Later, since a resume that fails this flush calls here before it has restored the session.
      this.events.later(() => this.confirmations.bulk.whenEmpty(() => this.#route.leave()));
    };
    // An open adoption is handed back when its flush ends, which is before this one does.
    const mustFlush = this.confirmations.hasOpenSends || !this.peers.adoptions.isIdle;
    if (mustFlush) this.confirmations.flushForGame(sendLeave);
    else sendLeave(undefined);
    this.#host.wake();
  }

  /** Leaves without waiting for anything, since the program is about to stop. */
  quit(): void {
    this.#route.quit();
  }

  abort(error: VastError): void {
    this.#route.end(error);
  }

  #onEnd(error: VastError): void {
    if (this.#hasEnded) return;
    this.#hasEnded = true;
    this.#closed = error;
    this.events.release();
    this.requests.clear();
    this.owned.end(error);
    this.peers.onHomeLost(error);
    this.assignments.fail(error);
    this.peers.unicast.end(error);
    this.interest.end(error);
    this.confirmations.end(error);
    for (const settled of this.#waitingForRoom.splice(0)) settled(error);
    this.events.push("closed", error);
    this.#host.onEnded(error);
  }
}
