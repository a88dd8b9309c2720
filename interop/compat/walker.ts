// A player that walks from site to site, sends numbered messages at each step, and holds objects.

import assert from "node:assert/strict";
import { isDeepStrictEqual } from "node:util";

import { numbers } from "../cluster/borders.js";
import type { Line } from "../cluster/processes.js";
import { type MixedCluster, type Site, SITE_NAMES, SITES } from "./cluster.js";
import type { Player } from "./player.js";

const WORLD = { rect: { min: [0, 0], max: [1000, 1000] } };
const NEARBY = { circle: { at: [0, 0], radius: 50 } };

export class Walker {
  /** The sites that it visits in turn. */
  route: readonly Site[] = SITE_NAMES;
  /** The others, who hear and see all that it does. */
  peers: Walker[] = [];
  /** The reliable messages that it has sent. Each peer should get every one. */
  sent = 0;
  #arrivals = 0;

  constructor(
    private readonly cluster: MixedCluster,
    readonly player: Player,
    private goal: Site,
  ) {}

  listen(): Promise<void> {
    return this.player.perform(
      { op: "subscribe", id: "reliable", channel: "reliable", area: WORLD },
      { op: "subscribe", id: "unreliable", channel: "unreliable", area: "everywhere" },
      { op: "watch", id: "far", area: "everywhere", types: ["avatar", "footprint"] },
      { op: "watch", id: "near", area: NEARBY, follow: true, types: ["flag"] },
    );
  }

  /** Its flags stay at the sites, so most are in another matcher's region than their manager. */
  placeObjects(): Promise<void> {
    return this.player.perform(
      ...SITE_NAMES.map((site) => put(`flag/${site}`, site, site)),
      put("avatar", this.goal, "0"),
      put("footprint/0", this.goal, ""),
    );
  }

  /** Sends the next messages, and sets out for the next site if it has arrived at this one. */
  async step(): Promise<void> {
    const operations = this.#isAt(this.goal) ? this.#arrive() : [];
    const area = { point: SITES[this.goal] };
    const [published, direct] = [`${this.sent++}`, `${this.sent++}`];
    await this.player.perform(
      ...operations,
      { op: "publish", channel: "reliable", area, text: published },
      ...this.peers.map(({ player }) => ({ op: "send", to: player.name, text: direct })),
      { op: "publish", channel: "unreliable", area, text: published, reliable: false },
      put("avatar", this.goal, `${this.sent}`),
    );
  }

  /** Stays at `site` from now on, and waits until it is there. */
  async waitAt(site: Site): Promise<void> {
    this.route = [site];
    await this.#until(`an arrival in the ${site}`, () => this.goal === site && this.#isAt(site));
  }

  /** Walks on from now on, and waits until it has crossed every border of its round. */
  async walkRound(): Promise<void> {
    this.route = SITE_NAMES;
    const arrivals = this.#arrivals + SITE_NAMES.length + 1;
    await this.#until("the end of a round", () => this.#arrivals >= arrivals);
  }

  /** Once all have stopped: checks that it got all that its peers sent, and sees what is so. */
  async verify(): Promise<void> {
    const { player } = this;
    const truth: Record<string, string> = {};
    for (const peer of this.peers) {
      const from = peer.player.name;
      await player.process.next("direct", { from, text: `${peer.sent - 1}` });
      const reliable = player.texts({ from, channel: "reliable" }, { from, event: "direct" });
      assert.deepEqual(reliable, numbers(peer.sent), `from ${from} to ${player.name}`);

      const unreliable = player.texts({ from, channel: "unreliable" }).map(Number);
      const rising = [...new Set(unreliable)].sort((a, b) => a - b);
      assert.ok(unreliable.length > 0, `no unreliable message of ${from} reached ${player.name}`);
      assert.deepEqual(unreliable, rising);

      const emitted = { event: "emitted", object: `${from}/avatar` };
      await this.#until("the last event", () => player.texts(emitted).length >= peer.#arrivals);
      assert.deepEqual(player.texts(emitted), numbers(peer.#arrivals));
      assert.equal(player.texts({ ...emitted, event: "enter" }).length, 1, "an avatar flickered");

      truth[`${from}/avatar`] = `${peer.sent}`;
      truth[`${from}/footprint/${peer.#arrivals}`] = "";
      truth[`${from}/flag/${this.goal}`] = this.goal;
    }
    await this.#until(`the view ${JSON.stringify(truth)}`, () =>
      isDeepStrictEqual(player.view, truth),
    );
    assert.deepEqual(player.trouble, []);
  }

  /** The matcher of `site` serves it, and it sees the flags there and no others. */
  #isAt(site: Site): boolean {
    const flags = Object.keys(this.player.view).filter((name) => name.includes("/flag/"));
    return (
      this.player.home === this.cluster.matcherAt(site).ready.id &&
      flags.length === this.peers.length &&
      flags.every((name) => name.endsWith(site))
    );
  }

  #arrive(): Line[] {
    const next = this.route[(this.route.indexOf(this.goal) + 1) % this.route.length];
    if (next === undefined || next === this.goal) return [];
    const [here, number] = [this.goal, this.#arrivals++];
    this.goal = next;
    return [
      { op: "emit", object: "avatar", text: `${number}` },
      { op: "remove", object: `footprint/${number}` },
      put(`footprint/${number + 1}`, here, ""),
      { op: "move", to: SITES[next] },
    ];
  }

  #until(what: string, isSo: () => boolean): Promise<void> {
    return this.player.process.until(`${what} for ${this.player.name}`, isSo);
  }
}

function put(object: string, site: Site, text: string): Line {
  return { op: "put", object, at: SITES[site], text };
}
