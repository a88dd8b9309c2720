// The processes of the SDKs' suites: servers, the Rust client, and programs under test.

import assert from "node:assert/strict";
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { EventEmitter, once } from "node:events";
import { createInterface } from "node:readline";

/** Far more than anything takes, for a machine that is very busy. */
export const PATIENCE_MS = 60_000;

export type Line = Record<string, unknown>;

/** A server's first line. Each kind of server has some of these fields. */
interface Ready {
  listen: string;
  admin: string;
  id: number;
  ticket: string;
}

export function required(variable: string): string {
  const value = process.env[variable];
  assert.ok(value, `${variable} is not set; start this with \`scripts/interop\``);
  return value;
}

export const GAME_DIR = required("GAME_DIR");
const BINARY = required("VAST_BIN");
/** No setting comes from outside, and `vast dev` announces itself to nobody. */
const OPTIONS = { cwd: GAME_DIR, env: { HOME: GAME_DIR, TMPDIR: GAME_DIR, VAST_LOG: "warn" } };

const running = new Set<ChildProcess>();

export function stopAll(): void {
  for (const child of running) child.kill("SIGKILL");
}

process.on("exit", stopAll);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

/** Runs a program to its end, and returns what it printed. */
export function output(program: string, args: string[]): string {
  return execFileSync(program, args, { ...OPTIONS, encoding: "utf8" }).trim();
}

export function vast(...args: string[]): string {
  return output(BINARY, args);
}

function parse(text: string): Line {
  return text.startsWith("{") ? (JSON.parse(text) as Line) : { event: "text", text };
}

/** One that prints lines of JSON. Any other line counts as the event `text`. */
export class Process {
  readonly lines: Line[] = [];
  readonly #child: ChildProcess;
  readonly #changes = new EventEmitter().setMaxListeners(0);
  #hasEnded = false;
  #inputLines = 0;
  /** Resolves to the exit status. */
  readonly exited: Promise<unknown>;

  constructor(program: string, args: string[]) {
    const child = spawn(program, args, { ...OPTIONS, stdio: ["pipe", "pipe", "inherit"] });
    this.#child = child;
    this.exited = new Promise((resolve) => child.on("close", resolve));
    running.add(child);
    createInterface(child.stdout)
      .on("line", (line) => this.#changes.emit("change", this.lines.push(parse(line))))
      .on("close", () => this.#changes.emit("change", (this.#hasEnded = true)));
  }

  static async start(...args: string[]): Promise<Process> {
    const started = new Process(BINARY, args);
    await started.next("ready");
    return started;
  }

  get ready(): Ready {
    return this.lines[0] as unknown as Ready;
  }

  events(event: string): Line[] {
    return this.lines.filter((line) => line.event === event);
  }

  /** Waits until `isSo`, which is asked again after each line. `what` is for the error. */
  async until(what: string, isSo: () => boolean): Promise<void> {
    const signal = AbortSignal.timeout(PATIENCE_MS);
    while (!isSo()) {
      if (this.#hasEnded || signal.aborted) {
        assert.fail(`waited in vain for ${what}, after ${JSON.stringify(this.lines.slice(-3))}`);
      }
      await once(this.#changes, "change", { signal }).catch(() => undefined);
    }
  }

  /** The first line that fits, whether it has come or not. */
  async next(event: string, fields: Line = {}): Promise<Line> {
    const wanted = Object.entries({ ...fields, event });
    let index = 0;
    await this.until(JSON.stringify(wanted), () => {
      for (; index < this.lines.length; index++) {
        if (wanted.every(([key, value]) => this.lines[index]?.[key] === value)) return true;
      }
      return false;
    });
    return this.lines[index] ?? {};
  }

  /** Has `vast client` perform operations, and returns the last one's answer. */
  async perform(...operations: Line[]): Promise<Line> {
    this.#child.stdin?.write(operations.map((line) => JSON.stringify(line) + "\n").join(""));
    return this.next("ok", { line: (this.#inputLines += operations.length) });
  }

  /** Has `vast client` try one operation, and returns its `ok` or its `error`. */
  async attempt(operation: Line): Promise<Line> {
    this.#child.stdin?.write(JSON.stringify(operation) + "\n");
    const number = ++this.#inputLines;
    const answer = (): Line | undefined => this.lines.find(({ line }) => line === number);
    await this.until(`the answer to line ${number}`, () => answer() !== undefined);
    return answer() ?? {};
  }

  async stop(signal: NodeJS.Signals): Promise<void> {
    this.#child.kill(signal);
    while (!this.#hasEnded) await once(this.#changes, "change");
  }
}

/** Long enough that a busy machine is not taken for a crash. */
export const TIMEOUTS = ["--failure-timeout", "6s"];
export const MATCHER_TIMEOUTS = [...TIMEOUTS, "--client-timeout", "30s"];

export class Cluster {
  readonly matchers: Process[] = [];

  private constructor(
    readonly config: string[],
    readonly entry: Process,
  ) {}

  /** `prepare` can change the keys in `<folder>/keys` before any server reads them. */
  static async start(folder: string, prepare?: () => void): Promise<Cluster> {
    vast("init", folder);
    prepare?.();
    const config = ["--config", `${folder}/vast.toml`];
    const addresses = ["--listen", "127.0.0.1:0", "--admin", "127.0.0.1:0"];
    const settings = ["--warm-up", "0s", "--balance=false", ...TIMEOUTS];
    const entry = await Process.start("entry", "--json", ...config, ...addresses, ...settings);
    return new Cluster(config, entry);
  }

  async addMatcher(site: string, ...args: string[]): Promise<void> {
    const place = ["--entry", this.entry.ready.listen, "--site", site, "--entry-timeout", "60s"];
    const settings = [...this.config, ...place, ...MATCHER_TIMEOUTS, ...args];
    this.matchers.push(await Process.start("matcher", "--json", ...settings));
  }

  matcher(id: number): Process {
    const found = this.matchers.find(({ ready }) => ready.id === id);
    assert.ok(found, `no matcher has the id ${id}`);
    return found;
  }

  /** Tickets of different games keep tests apart. */
  ticket(game: string, entry = this.entry.ready.listen): string {
    return vast("ticket", ...this.config, "--entry", entry, "--name", "*", "--game", game);
  }

  /** `flags` are those of `vast ticket`, with spaces between them. */
  ticketWith(game: string, flags: string): string {
    const entry = ["--entry", this.entry.ready.listen];
    return vast("ticket", ...this.config, ...entry, "--game", game, ...flags.split(" "));
  }
}

export function rustClient(ticket: string, name: string, at: string): Promise<Process> {
  return Process.start("client", "--ticket", ticket, "--name", name, "--at", at);
}
