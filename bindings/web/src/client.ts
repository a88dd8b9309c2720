import { checkAudience, PLAIN } from "./access.js";
import { checkClientName, checkCount, checkLimit, checkName, checkObjectName } from "./checks.js";
import { checkNumber, checkPayload, type Payload } from "./checks.js";
import { Dispatcher } from "./dispatcher.js";
import type { Session } from "./engine/session.js";
import { VastError } from "./error.js";
import type { ClientEvents } from "./events.js";
import { type Area, checkDistance, checkPoint, checkShape, type Point } from "./geometry.js";
import { translated } from "./geometry.js";
import { attach, detach, disconnect, group } from "./handles/assignment.js";
import { subscribe, watch } from "./handles/interest.js";
import { checkAccessAfter, handleOf } from "./handles/object.js";
import type { ManagedObject } from "./managed.js";
import { type GameObject, motionAfter } from "./object.js";
import type {
  Adopt,
  Budget,
  GroupChange,
  Limits,
  ObjectOptions,
  PublishOptions,
} from "./options.js";
import type { SendOptions, Standing, SubscribeOptions, WatchOptions } from "./options.js";
import { Received } from "./received.js";
import { checkMove, checkRight, checkServer, checkTether, isTethered } from "./rights.js";
import { parseTicket } from "./ticket.js";
import { encodeFrame } from "./wire/frames.js";

const EVENTS_KEPT = 32;
/** So that a datagram holds one, beside the longest name of an object. */
const INPUT_BYTES_MAX = 512;

/**
 * A session with a cluster, from `connect`. It lasts through handoffs and the loss of a matcher.
 *
 * Bad input is a `VastError`: thrown, or as the rejection of a method that returns a promise.
 */
export class Client {
  /** Resolves, with the cause, when the session is over. */
  readonly closed: Promise<VastError>;
  readonly #session: Session;
  readonly #dispatcher: Dispatcher;
  #births = 0;
  #lastNowMs = 0;
  #leaving: Promise<void> | undefined;

  /** @internal */
  constructor(session: Session) {
    this.#session = session;
    this.#dispatcher = new Dispatcher(session);
    session.events.listener = (event) => this.#dispatcher.dispatch(event);
    this.closed = new Promise((resolve) => this.on("closed", resolve));
  }

  /** False once it has begun to leave, or the session has ended. Operations then throw `closed`. */
  get isOpen(): boolean {
    return !this.#session.isClosed;
  }

  /** Whether it is looking for another matcher, because its own is silent or gone. */
  get isResuming(): boolean {
    return this.#session.isResuming;
  }

  get name(): string {
    return this.#session.welcome.name;
  }

  get game(): string {
    return this.#session.welcome.grants.game;
  }

  get role(): "player" | "server" {
    return this.#session.welcome.grants.role;
  }

  get limits(): Limits {
    return { ...this.#session.limits };
  }

  /** The id of the matcher that serves it. */
  get matcher(): number {
    return this.#session.matcher;
  }

  /** Where it last moved to, or about where the object stands that it is attached to. */
  get position(): Point {
    return this.#session.settings.position;
  }

  /** The smoothed round-trip time to its matcher, once that has been measured. */
  get rttMs(): number | undefined {
    return this.#session.clock.rttMs;
  }

  /** The share of the last 32 pings that got no answer, from 0 to 1. */
  get loss(): number {
    return this.#session.loss.share(this.#session.clock.awakeMs);
  }

  /** The objects in view, by name. The map is live. */
  get objects(): ReadonlyMap<string, GameObject> {
    return this.#session.views.objects;
  }

  /** The objects that it manages. */
  get managed(): ManagedObject[] {
    const all = [...this.#session.owned.byName.values()];
    const known = all.filter(({ stage }) => stage !== "adopting");
    return known.map((managed) => handleOf(this.#session, managed));
  }

  /** The clock that all clients share, in milliseconds since the Unix epoch. It never goes back. */
  now(): number {
    return (this.#lastNowMs = Math.max(this.#lastNowMs, this.#session.clock.sharedMs));
  }

  /** Adds a handler, and returns what removes it. An event without a handler is dropped. */
  on<K extends keyof ClientEvents>(type: K, handler: (event: ClientEvents[K]) => void): () => void {
    return this.#dispatcher.on(type, handler);
  }

  /** Moves the client, and with it the areas that follow it. */
  move(to: Point): void {
    this.#session.checkOpen();
    checkMove(this.#session.welcome);
    this.#session.move(checkPoint(to));
  }

  /** Resolves once every publication begun afterwards, anywhere, is matched against it. */
  subscribe(channel: string, area: Area, options: SubscribeOptions = {}): Promise<Standing> {
    return subscribe(this.#session, channel, area, options);
  }

  /**
   * Sends to all whose subscriptions intersect `where`. Returns the number that a `rejected` event
   * would carry. A reliable one throws `full` while too much is unconfirmed: see `room`.
   */
  publish(
    channel: string,
    where: Area | Point,
    payload: Payload,
    { reliable }?: PublishOptions,
  ): number;
  publish(
    channel: string,
    where: Area | Point,
    payload: Payload,
    { reliable = true, bulk = false, audience }: PublishOptions = {},
  ): number {
    const session = this.#session;
    const { sender, limits, welcome } = session;
    session.checkOpen();
    // A game's own entity may well have a `type` beside its coordinates.
    const area: Area = "x" in where ? { type: "point", at: where } : where;
    if (bulk && !reliable) throw new VastError("invalid", "a bulk publication is always reliable");
    const shape = checkShape(area, limits.polygonVerticesMax);
    checkTether(welcome, shape, area.follow ?? false);
    // Only its matcher knows just where a tethered client stands.
    const isRelative = isTethered(welcome);
    const content = {
      channel: checkRight(welcome, "publish", checkName("channel", channel)),
      area: area.follow && !isRelative ? translated(shape, this.position) : shape,
      isRelative,
      audience: audience === undefined ? undefined : checkAudience(audience),
      payload: checkPayload(payload, limits.payloadBytesMax),
    };
    if (content.audience?.isAnywhere) {
      const advice = "publish to everywhere instead";
      throw new VastError("invalid", `only an object's audience can be anywhere; ${advice}`);
    }
    if (content.audience) session.checkEnforceable("an audience");
    if (reliable) session.checkRoom(bulk);
    const seq = sender.nextSeq();
    const frame = encodeFrame({ type: "Publish", seq, reliable, ...content });
    if (bulk) session.confirmations.sendBulk(seq, frame);
    else if (reliable) session.confirmations.send(frame);
    else sender.writeUnreliable(frame);
    return seq;
  }

  /** Sends reliably to one client. If nobody has that name, `rejected` carries the number returned. */
  send(to: string, payload: Payload): number;
  // eslint-disable-next-line @typescript-eslint/unified-signatures -- a released one never changes
  send(to: string, payload: Payload, options?: SendOptions): number;
  send(to: string, payload: Payload, options?: SendOptions): number {
    const session = this.#session;
    session.checkOpen();
    const bytes = checkPayload(payload, session.limits.payloadBytesMax);
    checkRight(session.welcome, "sendTo", checkClientName(to));
    session.checkRoom(options?.bulk);
    if (options?.bulk) return session.peers.unicast.sendBulk(to, bytes);
    return session.peers.unicast.send(to, { type: "Direct", payload: bytes });
  }

  /** Resolves when all that came before is in effect. Rejects with `unconfirmed` if it may not be. */
  flush(): Promise<void> {
    return this.#session.request((settled) => this.#session.confirmations.flushForGame(settled));
  }

  /** Resolves when there is room for reliable sends, bulk ones included. */
  room(): Promise<void> {
    return this.#session.request((settled) => this.#session.whenRoom(settled));
  }

  /** Brings the objects in `area` into view, nearest first. `watched` follows the last. */
  watch(area: Area, options: WatchOptions = {}): Promise<Standing> {
    return watch(this.#session, area, options);
  }

  /** Replaces the limits on all watches together. */
  setBudget({ bytesPerSecond, nearest }: Budget): void {
    this.#session.checkOpen();
    if (bytesPerSecond !== undefined) checkCount("bytesPerSecond", bytesPerSecond);
    if (nearest !== undefined) checkCount("nearest", nearest);
    this.#session.interest.setBudget({ type: "Budget", bytesPerSecond, nearest });
  }

  /** Makes the object `<name>/<path>`, where `path` is a type, or `type/id`. */
  create(path: string, options: ObjectOptions = {}): ManagedObject {
    const session = this.#session;
    const { owned, limits } = session;
    session.checkOpen();
    const name = checkObjectName(`${this.name}/${path}`);
    if (owned.byName.has(name)) {
      throw new VastError("invalid", `${name} exists; update it, or remove it first`);
    }
    checkRight(session.welcome, "create", name.split("/")[1] ?? "");
    const { state = "", threshold = 0 } = options;
    const { eventsKept = Math.min(EVENTS_KEPT, limits.ringEventsMax) } = options;
    checkDistance("the threshold", threshold);
    checkLimit("ring_events_max", checkCount("eventsKept", eventsKept), limits.ringEventsMax);
    checkLimit("objects_max", owned.byName.size + 1, limits.objectsMax);
    const atRest = { position: this.position, velocity: { x: 0, y: 0, z: 0 }, stamp: 0 };
    const content = {
      motion: motionAfter(atRest, options, this.now()),
      state: checkPayload(state, limits.payloadBytesMax).slice(),
      ring: { capacity: eventsKept, next: 0, events: [] },
      access: checkAccessAfter(session, { ...PLAIN, role: this.role }, options),
    };
    session.checkRoom();
    const birth = session.welcome.rank.login + this.#births++;
    const start = { name, birth, term: 0, manager: this.name, version: 0, stateVersion: 0 };
    const object = handleOf(session, owned.add({ ...start, ...content }));
    object.threshold = threshold;
    session.peers.interactions.onSettled(name);
    return object;
  }

  /** Asks an object's manager. Rejects with `refused`, `notFound` or `timedOut`. */
  async interact(
    object: string | GameObject,
    command: string,
    payload: Payload = "",
  ): Promise<Received> {
    const session = this.#session;
    let reply = new Received(new Uint8Array());
    await session.request((settled) => {
      const question = {
        object: checkObjectName(object),
        command: checkName("command", command),
        payload: checkPayload(payload, session.limits.payloadBytesMax).slice(),
      };
      session.checkRoom();
      const owner = question.object.slice(0, question.object.indexOf("/"));
      const isOwn = session.owned.byName.has(question.object);
      const to = isOwn ? this.name : (session.views.find(question.object)?.manager ?? owner);
      checkRight(session.welcome, "sendTo", to);
      session.peers.interactions.ask(to, question, (result) => {
        if (result instanceof Received) reply = result;
        settled(result instanceof VastError ? result : undefined);
      });
    });
    return reply;
  }

  /**
   * Sends up to 512 bytes to whoever manages an object that this client controls. Inputs arrive in
   * order and at most once. Returns the number that the object's `lastInput` will confirm.
   */
  input(object: string | GameObject, payload: Payload): number {
    const session = this.#session;
    session.checkOpen();
    const bytes = checkPayload(payload, INPUT_BYTES_MAX, "bytes of an input").slice();
    const name = checkObjectName(object);
    session.checkEnforceable("an input");
    session.checkRoom();
    return session.sentInputs.send(name, bytes, session.views.find(name)?.lastInput ?? 0);
  }

  /** For a server: asks for `joined` and `left`. Resolves after a `joined` for each client so far. */
  presence(): Promise<void> {
    const session = this.#session;
    return session.request((settled) => {
      checkServer(session.welcome, "ask who is present");
      session.checkEnforceable("presence");
      session.interest.askForPresence(settled);
    });
  }

  /**
   * For a server: changes a client's groups in one step. Like the next three, it resolves once that
   * is in effect. It rejects with `notFound`, or with `unconfirmed` if an outage leaves it in doubt.
   */
  group(client: string, change: GroupChange): Promise<void> {
    return group(this.#session, client, change);
  }

  /** For a server: makes a client stand wherever an object does. It then cannot move itself. */
  attach(client: string, object: string | GameObject | ManagedObject): Promise<void> {
    return attach(this.#session, client, object);
  }

  /** For a server: ends that. A tethered client then sees and hears nothing by place. */
  detach(client: string): Promise<void> {
    return detach(this.#session, client);
  }

  /** For a server: ends a client's session as `banned`, with `reason` as the error's message. */
  disconnect(client: string, reason: string): Promise<void> {
    return disconnect(this.#session, client, reason);
  }

  /** Says from which number on an object's events are wanted, such as after loading a saved game. */
  setEventFloor(object: string, number: number): void {
    checkNumber("an event", number);
    this.#session.views.setFloor(checkObjectName(object), number);
  }

  /** Changes whether it accepts objects that others give. */
  setAdopts(adopts: Adopt): void {
    this.#session.peers.adoptions.adopts = adopts;
  }

  /** Gives it a fresh ticket. A resume needs one that has not expired. */
  renew(ticket: string): void {
    this.#session.settings.ticket = parseTicket(ticket);
    this.#session.macs.renew();
  }

  /** Removes its objects and ends the session. Rejects if reliable sends could not be confirmed. */
  leave(): Promise<void> {
    return (this.#leaving ??= this.#leave());
  }

  async #leave(): Promise<void> {
    const session = this.#session;
    const error = session.isClosed
      ? undefined
      : await new Promise<VastError | undefined>((resolve) => session.leave(resolve));
    await this.closed;
    if (error) throw error;
  }
}
