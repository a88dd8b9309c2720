// Makes a conversation's calls on the client, and notes their outcomes and the client's events.

import assert from "node:assert/strict";

import { connectOver } from "#sdk/connect.js";
import { Area, VastError } from "#sdk/index.js";
import type {
  Audience,
  Client,
  Interaction,
  ManagedObject,
  ObjectChange,
  Offer,
  Point,
  Standing,
  WatchOptions,
} from "#sdk/index.js";

import { describeError, listen } from "./events.js";
import type { Call, Connect, Event, Motion, Place, Scope, Shape, Watch } from "./format.js";

type Platform = Parameters<typeof connectOver>[0];

export class Game {
  readonly events: Event[] = [];
  readonly outcomes: [call: number, outcome: string][] = [];
  readonly #platform: Platform;
  #client: Client | undefined;
  #isConnecting = false;
  #entries: string[] = [];
  /** By the call that made each. */
  readonly #interests = new Map<number, Standing>();
  readonly #objects = new Map<string, ManagedObject>();
  readonly #interactions = new Map<number, Interaction>();
  readonly #offers = new Map<number, Offer>();
  /** The call that returned each number of a send. */
  readonly #sends = new Map<number, number>();

  constructor(platform: Platform) {
    this.#platform = platform;
  }

  get isSearching(): boolean {
    return this.#client?.isResuming ?? this.#isConnecting;
  }

  call(call: Call): void {
    const end = (outcome: string): void => void this.outcomes.push([call.n, outcome]);
    const fail = (error: unknown): void => {
      if (!(error instanceof VastError)) throw error;
      end(describeError(error));
    };
    try {
      const result = call.op === "connect" ? this.#connect(call) : this.#perform(call);
      if (result === false) end("unchanged");
      if (!(result instanceof Promise)) return;
      result.then(
        (reply: unknown) => end(typeof reply === "string" && reply ? `ok ${reply}` : "ok"),
        fail,
      );
    } catch (error) {
      fail(error);
    }
  }

  async #connect(call: Connect): Promise<void> {
    this.#entries = call.entries;
    this.#isConnecting = true;
    const client = await connectOver(this.#platform, this.#ticket(call.token), {
      at: point(call.at),
      adopts: call.adopts ?? undefined,
      connectTimeoutMs: call.connect_timeout_ms,
      resumeTimeoutMs: call.resume_timeout_ms,
      replyTimeoutMs: call.reply_timeout_ms,
    }).finally(() => (this.#isConnecting = false));
    this.#client = client;
    const callOf = (watch: Standing): number | undefined => {
      return [...this.#interests].find(([, each]) => each === watch)?.[0];
    };
    listen(client, this.#sends, callOf, (event) => this.events.push(event));
    client.on("adopted", ({ object }) => this.#objects.set(object.name, object));
    client.on("interaction", (ask) => this.#interactions.set(this.#interactions.size, ask));
    client.on("offer", (offer) => this.#offers.set(this.#offers.size, offer));
  }

  #ticket(token: string): string {
    const cluster = { entries: this.#entries, web_keys: [Buffer.alloc(65).toString("base64")] };
    return `vast1.${Buffer.from(JSON.stringify(cluster)).toString("base64url")}.${token}`;
  }

  /** Returns the promise of a request, or whether an update made a version. */
  #perform(call: Exclude<Call, { op: "connect" }>): Promise<unknown> | boolean | undefined {
    const client = this.#client;
    assert.ok(client, "it has not connected");
    const keep = (interest: Standing): unknown => this.#interests.set(call.n, interest);
    switch (call.op) {
      case "move":
        client.move(point(call.to));
        break;
      case "subscribe":
        return client.subscribe(call.channel, scope(call), { echo: call.echo }).then(keep);
      case "watch":
        return client.watch(scope(call), watchOptions(call)).then(keep);
      case "set_area":
        return get(this.#interests, call.of).setArea(scope(call));
      case "cancel":
        return get(this.#interests, call.of).cancel();
      case "set_budget": {
        const { bytes_per_second: bytes, nearest } = call;
        client.setBudget({
          bytesPerSecond: bytes ?? undefined,
          nearest: nearest ?? undefined,
        });
        break;
      }
      case "publish": {
        const { channel, payload, reliable, bulk, follow = false } = call;
        const options = { reliable, bulk, audience: audience(call.audience) ?? undefined };
        const number = client.publish(channel, scope({ ...call, follow }), payload, options);
        this.#sends.set(number, call.n);
        break;
      }
      case "send":
        this.#sends.set(client.send(call.to, call.payload, { bulk: call.bulk }), call.n);
        break;
      case "flush":
      case "room":
      case "leave":
      case "presence":
        return client[call.op]();
      case "create": {
        const object = client.create(call.path, {
          ...motion(call),
          state: call.state,
          eventsKept: call.events_kept,
        });
        this.#objects.set(object.name, object);
        break;
      }
      case "update": {
        const object = get(this.#objects, call.object);
        object.threshold = call.threshold;
        return object.update({ ...motion(call), state: call.state ?? undefined });
      }
      case "emit":
        get(this.#objects, call.object).emit(call.payload);
        break;
      case "remove":
        get(this.#objects, call.object).remove();
        break;
      case "give":
        return get(this.#objects, call.object).give(call.to);
      case "set_event_floor":
        client.setEventFloor(call.object, call.number);
        break;
      case "set_adopts":
        client.setAdopts(call.adopts);
        break;
      case "interact":
        return client
          .interact(call.object, call.command, call.payload)
          .then((reply) => reply.text());
      case "reply":
        get(this.#interactions, call.interaction).reply(call.payload);
        break;
      case "refuse":
        get(this.#interactions, call.interaction).refuse(call.reason);
        break;
      case "input":
        client.input(call.object, call.payload);
        break;
      case "group":
        return client.group(call.client, call);
      case "attach":
        return client.attach(call.client, call.object);
      case "detach":
        return client.detach(call.client);
      case "disconnect":
        return client.disconnect(call.client, call.reason);
      case "judge_offers":
        client.setAdopts("judge");
        break;
      case "accept":
        get(this.#offers, call.offer).accept();
        break;
      case "decline":
        get(this.#offers, call.offer).decline(call.reason);
        break;
      case "renew":
        client.renew(this.#ticket(call.token));
        break;
      default:
        assert.fail(`${JSON.stringify(call)} is an unknown call`);
    }
    return undefined;
  }
}

function get<K, V>(map: ReadonlyMap<K, V>, key: K): V {
  const value = map.get(key);
  assert.ok(value, `the game was never given ${String(key)}`);
  return value;
}

function point([x, y, z]: Place): Point {
  return { x, y, z };
}

function motion({
  at,
  velocity,
  rotation: parts,
  precision,
  rotation_precision,
  ...access
}: Motion): ObjectChange {
  return {
    at: point(at),
    velocity: point(velocity),
    rotation: parts && { x: parts[0], y: parts[1], z: parts[2], w: parts[3] },
    precision,
    rotationPrecision: rotation_precision,
    audience: audience(access.audience),
    controller: access.controller === "" ? null : access.controller,
    lastInput: access.last_input,
  };
}

function audience(recorded: Motion["audience"]): Audience | null | undefined {
  return recorded === "all" ? null : recorded?.only;
}

function area(shape: Shape): Area {
  if (shape === "everywhere") return Area.everywhere();
  if ("point" in shape) return Area.point(point(shape.point));
  if ("circle" in shape) return Area.circle(point(shape.circle[0]), shape.circle[1]);
  if ("rect" in shape) return Area.rect(point(shape.rect[0]), point(shape.rect[1]));
  if ("polygon" in shape) return Area.polygon(shape.polygon.map(point));
  return Area.sphere(point(shape.sphere[0]), shape.sphere[1]);
}

function scope({ area: shape, follow }: Scope): Area {
  return follow ? Area.following(area(shape)) : area(shape);
}

function watchOptions(watch: Watch): WatchOptions {
  const { types, leave_margin: leaveMargin, falloff, echo, servers_only: serversOnly } = watch;
  const options = { types, leaveMargin, echo, serversOnly };
  if (!falloff) return options;
  const [fullRadius, minRadius, sleepMaxMs] = falloff;
  return { ...options, falloff: { fullRadius, minRadius, sleepMaxMs } };
}
