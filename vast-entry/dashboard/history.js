// Turns matchers' counters into rates, and remembers the last minute of them.

/**
 * @import {Cluster, Matcher} from "./api.js"
 * @typedef {Record<string, number>} Figures
 * @typedef {{time: number, figures: Figures}} Moment
 */

export const SPAN_MS = 60_000;
/** Reports do not keep step with polls, so a rate over less than this would jump about. */
const RATE_MS = 1500;

export class History {
  /** @type {Moment[]} */
  #cluster = [];
  /** @type {Map<number, {reports: Matcher[], moments: Moment[]}>} */
  #matchers = new Map();

  /** @param {Cluster} cluster */
  record({ matchers, now_ms: time }) {
    const tracks = new Map();
    for (const matcher of matchers) {
      const track = this.#matchers.get(matcher.id) ?? { reports: [], moments: [] };
      track.reports.push(matcher);
      while (track.reports[1]?.reported_ms <= matcher.reported_ms - RATE_MS) track.reports.shift();
      append(track.moments, { time, figures: figuresOf(track.reports[0], matcher) });
      tracks.set(matcher.id, track);
    }
    this.#matchers = tracks;

    const all = [...tracks.values()].map(({ moments }) => moments.at(-1).figures);
    const sum = (key) => all.reduce((total, figures) => total + figures[key], 0);
    const most = (key) => Math.max(0, ...all.map((figures) => figures[key]));
    const active = matchers.filter(({ state }) => state === "active").length;
    const figures = {
      deliveries: sum("deliveries"),
      publications: sum("publications"),
      handoffs: sum("handoffs"),
      gaps: sum("gaps"),
      lag: most("lag"),
      flush: most("flush"),
      clients: most("clients"),
      mean: sum("clients") / Math.max(active, 1),
    };
    append(this.#cluster, { time, figures });
    for (const own of all) own.mean = figures.mean;
  }

  /** @param {number | null} id A matcher, or null for the cluster. @returns {Moment[]} */
  of(id) {
    return this.#matchers.get(id)?.moments ?? this.#cluster;
  }
}

/** @param {Matcher} before @param {Matcher} after @returns {Figures} */
function figuresOf(before, after) {
  const seconds = (after.reported_ms - before.reported_ms) / 1000;
  const rate = (key) => (seconds > 0 ? (after.counters[key] - before.counters[key]) / seconds : 0);
  return {
    deliveries: rate("deliveries"),
    publications: rate("publications"),
    forwards: rate("forwards"),
    handoffs: rate("handoffs_out"),
    gaps: rate("gaps"),
    lag: after.lag_ms,
    flush: after.flush_interval_ms,
    clients: after.clients,
  };
}

/** @param {Moment[]} moments @param {Moment} moment */
function append(moments, moment) {
  // Behind a load balancer, the answer may come from an entry server whose clock is behind.
  while (moments.at(-1)?.time >= moment.time) moments.pop();
  moments.push(moment);
  while (moments[0].time < moment.time - SPAN_MS) moments.shift();
}
