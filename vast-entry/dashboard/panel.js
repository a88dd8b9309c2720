// The text around the map: totals, the list of matchers, and the details of one.

import { compact, count, element, label, loadColour, place, setText } from "./format.js";

/** @import {Cluster, Matcher} from "./api.js" */
/** @import {Figures} from "./history.js" */

/** @param {string} id */
export const byId = (id) => document.getElementById(id);

/** @param {HTMLElement} list @param {Record<string, string>} facts Always the same keys. */
function showFacts(list, facts) {
  Object.entries(facts).forEach(([term, value], index) => {
    if (!list.children[index])
      list.append(element("div", "", element("dt", "", term), element("dd", "")));
    setText(list.children[index].lastChild, value);
  });
}

/** @param {Cluster} cluster @param {Figures} figures */
export function showTotals({ matchers, clients, queued }, figures) {
  const inState = (wanted) => count(matchers.filter(({ state }) => state === wanted).length);
  showFacts(byId("totals"), {
    Clients: count(clients),
    "Active matchers": inState("active"),
    Spares: inState("spare"),
    "Deliveries a second": compact(figures.deliveries),
    "Busiest to mean": figures.mean > 0 ? `${(figures.clients / figures.mean).toFixed(2)}×` : "–",
    "Waiting to join": count(queued),
  });
  const dots = matchers.reduce((total, { sample }) => total + sample.length, 0);
  setText(byId("dots"), dots < 0.95 * clients ? `${count(dots)} sampled clients` : "client");
}

/** @param {Matcher | undefined} matcher @param {Figures} figures */
export function showDetails(matcher, figures) {
  byId("details").hidden = !matcher;
  if (!matcher) return;
  setText(byId("details-title"), `Matcher ${label(matcher.id)}`);
  byId("drain").disabled = matcher.phase === "draining";
  showFacts(byId("facts"), {
    Id: String(matcher.id),
    Address: matcher.address,
    State: matcher.phase,
    Site: place(matcher.site),
    "Resting site": place(matcher.rest_site),
    Clients: `${count(matcher.clients)} of ${count(matcher.clients_max)}`,
    "Busy above": count(matcher.busy_clients),
    Quota: matcher.quota === null ? "none" : count(matcher.quota),
    Subscriptions: count(matcher.subscriptions),
    Objects: count(matcher.objects),
    Neighbours: matcher.neighbours.map(label).join(" ") || "none",
    Links: count(matcher.links),
    "Forwards a second": compact(figures.forwards),
    "Drops so far": count(matcher.counters.drops),
  });
}

/** Keeps its rows from one update to the next, so that focus and clicks are not lost. */
export class MatcherList {
  /** @type {Map<number, ReturnType<typeof makeRow>>} */
  #rows = new Map();
  #onSelect;

  /** @param {(id: number) => void} onSelect */
  constructor(onSelect) {
    this.#onSelect = onSelect;
  }

  /** @param {Matcher[]} matchers @param {number | null} selected */
  update(matchers, selected) {
    const full = Math.max(...matchers.map((m) => Math.max(m.clients, m.busy_clients)));
    const rows = new Map();
    for (const matcher of matchers) {
      const row = this.#rows.get(matcher.id) ?? makeRow(matcher.id, this.#onSelect);
      rows.set(matcher.id, row);
      row.button.setAttribute("aria-pressed", String(matcher.id === selected));
      row.bar.style.width = `${(100 * matcher.clients) / full}%`;
      row.bar.style.background = loadColour(matcher);
      setText(row.tag, remark(matcher));
      setText(row.clients, count(matcher.clients));
      const list = byId(matcher.state === "spare" ? "spares" : "matchers");
      if (row.item.parentNode !== list) list.append(row.item);
    }
    for (const [id, { item }] of this.#rows) if (!rows.has(id)) item.remove();
    this.#rows = rows;
    byId("spares-section").hidden = byId("spares").children.length === 0;
  }
}

/** @param {number} id @param {(id: number) => void} onSelect */
function makeRow(id, onSelect) {
  const [bar, tag, clients] = ["bar", "tag", "count"].map((name) => element("span", name));
  const middle = element("span", "middle", element("span", "track", bar), tag);
  const button = element("button", "", element("span", "name", label(id)), middle, clients);
  button.addEventListener("click", () => onSelect(id));
  return { item: element("li", "", button), button, bar, tag, clients };
}

/** @param {Matcher} matcher */
function remark({ phase, clients, clients_max, quota, is_spare }) {
  if (phase !== "active") return phase;
  if (clients >= clients_max) return "full";
  if (quota !== null && clients >= quota) return "at quota";
  return is_spare ? "called up" : "";
}
