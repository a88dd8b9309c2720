// A `vast client` of either version, and what its output says of its session.

import assert from "node:assert/strict";

import type { Line, Process } from "../cluster/processes.js";
import { type Site, SITES } from "./cluster.js";
import type { Version } from "./versions.js";

const TROUBLE = new Set<unknown>(["gap", "error", "rejected", "revoked", "skipped", "closed"]);

export class Player {
  readonly #homes: number[] = [];
  readonly #view = new Map<string, Line>();
  #linesRead = 0;

  private constructor(
    readonly name: string,
    readonly version: Version,
    readonly process: Process,
  ) {}

  static async join(version: Version, ticket: string, name: string, at: Site): Promise<Player> {
    const login = ["--ticket", ticket, "--name", name, "--at", SITES[at].join()];
    return new Player(name, version, await version.start("client", ...login));
  }

  /** The ids of the matchers that it has logged in at or been handed to, in order. */
  get homes(): readonly number[] {
    this.#catchUp();
    return this.#homes;
  }

  get home(): number | undefined {
    return this.homes.at(-1);
  }

  /** The state of each object in view, by its name. */
  get view(): Record<string, unknown> {
    this.#catchUp();
    return Object.fromEntries([...this.#view].map(([name, { text }]) => [name, text]));
  }

  /** The events that only a fault or a mistake causes. */
  get trouble(): Line[] {
    return this.process.lines.filter(({ event }) => TROUBLE.has(event));
  }

  /** The texts of the lines that have all the fields of any one choice. */
  texts(...choices: Line[]): unknown[] {
    const fits = (line: Line): boolean =>
      choices.some((fields) => Object.entries(fields).every(([key, value]) => line[key] === value));
    return this.process.lines.filter(fits).map(({ text }) => text);
  }

  /** Performs the operations, and waits until they are in effect. */
  async perform(...operations: Line[]): Promise<void> {
    await this.process.perform(...operations, { op: "flush" });
  }

  #catchUp(): void {
    for (const line of this.process.lines.slice(this.#linesRead)) {
      this.#linesRead++;
      if (line.event === "ready" || line.event === "handoff")
        this.#homes.push(Number(line.matcher));
      if (line.event === "enter" || line.event === "update" || line.event === "leave") {
        this.#see(line);
      }
    }
  }

  /** An object enters once, has rising versions, and leaves once. */
  #see(line: Line): void {
    const name = String(line.object);
    const last = this.#view.get(name);
    const story = `${this.name} got ${JSON.stringify(line)} after ${JSON.stringify(last)}`;
    assert.equal(last === undefined, line.event === "enter", story);
    if (line.event === "update") assert.ok(Number(line.version) > Number(last?.version), story);
    if (line.event === "leave") this.#view.delete(name);
    else this.#view.set(name, line);
  }
}
