// Polls the entry server, and joins the parts of the page.

import { TokenError, drain, fetchCluster, gatherBots, setToken } from "./api.js";
import { label, setText } from "./format.js";
import { History } from "./history.js";
import { ClusterMap } from "./map.js";
import { MatcherList, byId, showDetails, showTotals } from "./panel.js";
import { Plots } from "./plots.js";

/** @import {Cluster, Xy} from "./api.js" */

const POLL_MS = 500;
const COMPLAINT_MS = 5000;

/** @type {Cluster | null} */
let cluster = null;
/** @type {number | null} */
let selected = null;
/** Why the last action failed. */
let complaint = { text: "", until: 0 };

const past = new History();
const plots = new Plots(byId("plots"));
const list = new MatcherList((id) => select(id === selected ? null : id));
const map = new ClusterMap(byId("map"), { onSelect: select, onSpot: sendBots });

/** @param {number | null} id */
function select(id) {
  selected = id;
  show();
}

function show() {
  if (!cluster) return;
  const matcher = cluster.matchers.find(({ id }) => id === selected);
  if (!matcher) selected = null;
  const moments = past.of(selected);
  map.select(selected);
  list.update(cluster.matchers, selected);
  plots.update(moments, matcher ? label(matcher.id) : null);
  showTotals(cluster, past.of(null).at(-1).figures);
  showDetails(matcher, moments.at(-1).figures);
  byId("bots").hidden = !cluster.has_bots;

  const isEmpty = !cluster.matchers.some(({ state }) => state === "active");
  const standing = isEmpty ? "No matcher is active. Start one with “vast matcher”." : "";
  const notice = performance.now() < complaint.until ? complaint.text : standing;
  setText(byId("notice"), notice);
  byId("notice").hidden = !notice;
}

/** @param {Error} error */
function complain(error) {
  complaint = { text: error.message, until: performance.now() + COMPLAINT_MS };
  show();
}

/** @param {Xy | null} at */
function sendBots(at) {
  gatherBots(at).then(() => map.mark(at), complain);
}

/** @param {HTMLDialogElement} dialog @returns {Promise<string>} The value of the button pressed. */
function ask(dialog) {
  dialog.returnValue = "";
  dialog.showModal();
  return new Promise((resolve) => {
    dialog.addEventListener("close", () => resolve(dialog.returnValue), { once: true });
  });
}

async function confirmDrain() {
  const id = selected;
  setText(byId("confirm-title"), `Drain matcher ${label(id)}?`);
  if ((await ask(byId("confirm"))) === "drain") await drain(id).catch(complain);
}

/** @param {Error} error */
async function recover(error) {
  document.body.classList.add("stale");
  const isUnreachable = error instanceof TypeError || error instanceof DOMException;
  setText(byId("connection"), isUnreachable ? "No answer from the entry server" : error.message);
  if (error instanceof TokenError) {
    setText(byId("login-reason"), error.message);
    await ask(byId("login"));
    if (byId("token").checkValidity()) setToken(byId("token").value);
    byId("token").value = "";
  }
}

/** @param {Cluster} latest */
function accept(latest) {
  cluster = latest;
  document.body.classList.remove("stale");
  setText(byId("connection"), `Live · ${cluster.version}`);
  past.record(cluster);
  map.update(cluster);
  show();
}

async function poll() {
  try {
    await fetchCluster().then(accept, recover);
  } finally {
    setTimeout(poll, POLL_MS);
  }
}

const actions = {
  "zoom-in": () => map.camera.zoom(1.5),
  "zoom-out": () => map.camera.zoom(1 / 1.5),
  fit: () => map.fit(),
  scatter: () => sendBots(null),
  deselect: () => select(null),
  drain: confirmDrain,
};
for (const [id, action] of Object.entries(actions)) byId(id).addEventListener("click", action);
addEventListener("keydown", ({ key }) => {
  if (key === "Escape" && !document.querySelector("dialog[open]")) select(null);
});
poll();
