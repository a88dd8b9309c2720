// A cluster in which each server has a version of its own, and can be replaced.

import assert from "node:assert/strict";
import { setTimeout } from "node:timers/promises";

import { MATCHER_TIMEOUTS, PATIENCE_MS, type Process, TIMEOUTS } from "../cluster/processes.js";
import type { Version } from "./versions.js";

/** Each has one matcher, and borders on the other two. */
export const SITES = { west: [250, 100], east: [750, 100], north: [500, 900] } as const;
export type Site = keyof typeof SITES;
export const SITE_NAMES = Object.keys(SITES) as Site[];

interface Status {
  matchers: { id: number; state: string; neighbours: number[] }[];
}

let clusters = 0;

export class MixedCluster {
  readonly #config: string[];
  readonly #entries: Process[] = [];
  readonly #matchers = new Map<Site, Process>();
  /** Of every matcher that has run, by its id. */
  readonly #versions = new Map<number, Version>();

  /** `operator` makes the keys and the configuration, and asks for the status. */
  private constructor(private readonly operator: Version) {
    const folder = `mixed-${clusters++}`;
    operator.run("init", folder);
    this.#config = ["--config", `${folder}/vast.toml`];
  }

  static async start(
    operator: Version,
    entries: Version[],
    versionAt: (site: Site) => Version,
  ): Promise<MixedCluster> {
    const cluster = new MixedCluster(operator);
    for (const version of entries) {
      cluster.#entries.push(await cluster.#startEntry(version, "127.0.0.1:0", "0s"));
    }
    for (const site of SITE_NAMES) await cluster.#startMatcher(site, versionAt(site));
    await cluster.#untilWhole();
    return cluster;
  }

  get entryAddresses(): string[] {
    return this.#entries.map(({ ready }) => ready.listen);
  }

  matcherAt(site: Site): Process {
    return this.#matchers.get(site) ?? assert.fail(`no matcher is in the ${site}`);
  }

  versionOf(matcher: number): Version {
    return this.#versions.get(matcher) ?? assert.fail(`no matcher had the id ${matcher}`);
  }

  ticket(issuer: Version, entries = this.entryAddresses, flags: string[] = []): string {
    const login = ["--entry", entries.join(), "--name", "*"];
    return issuer.run("ticket", ...this.#config, ...login, ...flags);
  }

  /** Stops an entry server as an operator would, and starts `version` at its address. */
  async replaceEntry(index: number, version: Version): Promise<string> {
    const old = this.#entries[index] ?? assert.fail(`there is no entry server ${index}`);
    await terminate(old);
    // The warm-up must outlast the failure timeout, or it could found a second overlay.
    this.#entries[index] = await this.#startEntry(version, old.ready.listen, "8s");
    await this.#untilWhole();
    return old.ready.listen;
  }

  /** Drains a matcher, and starts `version` at its site. */
  async replaceMatcher(site: Site, version: Version): Promise<void> {
    await terminate(this.matcherAt(site));
    await this.#startMatcher(site, version);
    await this.#untilWhole();
  }

  #startEntry(version: Version, address: string, warmUp: string): Promise<Process> {
    const addresses = ["--listen", address, "--admin", "127.0.0.1:0"];
    const settings = ["--warm-up", warmUp, "--balance=false", ...TIMEOUTS];
    return version.start("entry", "--json", ...this.#config, ...addresses, ...settings);
  }

  async #startMatcher(site: Site, version: Version): Promise<void> {
    const place = ["--entry", this.entryAddresses.join(), "--site", SITES[site].join()];
    const settings = [...this.#config, "--entry-timeout", "60s", ...MATCHER_TIMEOUTS];
    const matcher = await version.start("matcher", "--json", ...place, ...settings);
    this.#versions.set(matcher.ready.id, version);
    this.#matchers.set(site, matcher);
  }

  /** Waits until every entry server lists just the present matchers, each beside the others. */
  async #untilWhole(): Promise<void> {
    const ids = [...this.#matchers.values()].map(({ ready }) => ready.id);
    const isSettled = ({ id, state, neighbours }: Status["matchers"][number]): boolean =>
      ids.includes(id) &&
      state === "active" &&
      ids.every((other) => other === id || neighbours.includes(other));
    const deadline = AbortSignal.timeout(PATIENCE_MS);
    for (const { ready } of this.#entries) {
      // The status announces no change, so it has to be polled.
      for (;;) {
        const text = this.operator.run("status", "--json", "--admin", ready.admin);
        const { matchers } = JSON.parse(text) as Status;
        if (matchers.length === ids.length && matchers.every(isSettled)) break;
        assert.ok(!deadline.aborted, `the overlay of ${ids.join()} is not whole: ${text}`);
        await setTimeout(100);
      }
    }
  }
}

async function terminate(server: Process): Promise<void> {
  await server.stop("SIGTERM");
  assert.equal(await server.exited, 0);
}
