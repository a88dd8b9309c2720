// A conversation's file. vast-client/tests/conversations/README.md describes each field.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";

const VERSION = 1;
/** Stands for the address of whichever entry server the client has asked. */
export const ENTRY = "entry";
/** Stands for any connection, and for both the stream and datagrams. */
export const ANY_LANE = "*";

export type Place = [x: number, y: number, z?: number];

export type Shape =
  | { point: Place }
  | { circle: [Place, number] }
  | { rect: [Place, Place] }
  | { polygon: Place[] }
  | { sphere: [Place, number] }
  | "everywhere";

export interface Scope {
  area: Shape;
  follow: boolean;
}

export interface Connect {
  entries: string[];
  token: string;
  at: Place;
  adopts: boolean | null;
  connect_timeout_ms: number;
  resume_timeout_ms: number;
  reply_timeout_ms: number;
}

export interface Watch extends Scope {
  echo: boolean;
  types: string[];
  leave_margin: number;
  servers_only?: true;
  falloff: [fullRadius: number, minRadius: number, sleepMaxMs: number] | null;
}

export type Audience = "all" | { only: { names: string[]; groups: string[]; anywhere: boolean } };

export interface Publication {
  channel: string;
  area: Shape;
  payload: string;
  reliable: boolean;
  bulk?: true;
  follow?: true;
  audience?: Audience;
}

export interface Motion {
  at: Place;
  velocity: Place;
  rotation?: [x: number, y: number, z: number, w: number];
  precision?: number;
  rotation_precision?: number;
  audience?: Audience;
  /** An empty name is no client. */
  controller?: string;
  last_input?: number;
}

export type Call = { n: number } & (
  | ({ op: "connect" } & Connect)
  | { op: "move"; to: Place }
  | ({ op: "subscribe"; channel: string; echo: boolean } & Scope)
  | ({ op: "watch" } & Watch)
  | ({ op: "set_area"; of: number } & Scope)
  | { op: "cancel"; of: number }
  | { op: "set_budget"; bytes_per_second: number | null; nearest: number | null }
  | ({ op: "publish" } & Publication)
  | { op: "send"; to: string; payload: string; bulk?: true }
  | { op: "flush" | "room" | "leave" | "presence" | "judge_offers" }
  | ({ op: "create"; path: string; state: string; events_kept: number } & Motion)
  | ({ op: "update"; object: string; state: string | null; threshold: number } & Motion)
  | { op: "emit" | "input"; object: string; payload: string }
  | { op: "remove"; object: string }
  | { op: "give"; object: string; to: string }
  | { op: "set_event_floor"; object: string; number: number }
  | { op: "set_adopts"; adopts: boolean }
  | { op: "interact"; object: string; command: string; payload: string }
  | { op: "reply"; interaction: number; payload: string }
  | { op: "refuse"; interaction: number; reason: string }
  | { op: "group"; client: string; add: string[]; remove: string[] }
  | { op: "attach"; client: string; object: string }
  | { op: "detach"; client: string }
  | { op: "disconnect"; client: string; reason: string }
  | { op: "accept"; offer: number }
  | { op: "decline"; offer: number; reason: string }
  | { op: "renew"; token: string }
);

export type Event = "gap" | Record<string, Record<string, unknown>>;

/** By lane: the pattern of each frame, or those of several that may come in any order. */
export type Sent = Record<string, (string | string[])[]>;

export interface Header {
  version: number;
  revision?: number;
  repeatable: number[];
}

export interface Step {
  at: number;
  call?: Call;
  from?: string;
  asked?: string;
  stream?: string[];
  side?: string[];
  cuts?: number[];
  datagram?: string;
  hangs_up?: boolean;

  events?: Event[];
  outcomes?: Record<string, string>;
  searching?: boolean;
  dials?: string[];
  closes?: string[];
  sent?: Sent;
}

export function read(path: string): { header: Header; steps: Step[] } {
  const [first = "", ...lines] = readFileSync(path, "utf8").trimEnd().split("\n");
  const header = JSON.parse(first) as Header;
  assert.equal(header.version, VERSION, `${path} is of another version`);
  const steps = lines.map((line) => JSON.parse(line) as Step);
  if (header.revision === undefined) steps.forEach(expectRevision);
  return { header, steps };
}

/** Today's engines append a revision to their first frame, where the recorded one had none. */
function expectRevision({ sent = {} }: Step): void {
  for (const lane of Object.values(sent)) {
    for (const [index, pattern] of lane.entries()) {
      const isFirst = typeof pattern === "string" && /^(Join|Attach) /.test(pattern);
      if (isFirst) lane[index] = `${pattern} 01 _`;
    }
  }
}
