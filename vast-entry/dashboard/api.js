// The admin API, and the token for it.

/**
 * @typedef {[number, number]} Xy
 * @typedef {{min: Xy, max: Xy}} Rect
 * @typedef {{
 *   id: number, state: string, phase: string, address: string, site: Xy | null,
 *   rest_site: Xy | null, is_spare: boolean, clients: number, clients_max: number,
 *   busy_clients: number, quota: number | null, neighbours: number[], links: number,
 *   subscriptions: number, objects: number, lag_ms: number, flush_interval_ms: number,
 *   reported_ms: number, counters: Record<string, number>, sample: Xy[],
 * }} Matcher
 * @typedef {{
 *   matchers: Matcher[], clients: number, queued: number, world: Rect, now_ms: number,
 *   version: string, has_bots: boolean,
 * }} Cluster
 */

const TOKEN_KEY = "vast-admin-token";
const TIMEOUT_MS = 6000;

/** The server wants a token, or another one. */
export class TokenError extends Error {}

/** Keeps the token until the tab closes. @param {string} token */
export function setToken(token) {
  sessionStorage.setItem(TOKEN_KEY, token);
}

/** @param {string} path @param {object} [body] Makes it a POST. */
async function call(path, body) {
  const token = sessionStorage.getItem(TOKEN_KEY);
  const response = await fetch(path, {
    method: body ? "POST" : "GET",
    body: JSON.stringify(body),
    headers: {
      "Content-Type": "application/json",
      ...(token && { Authorization: `Bearer ${token}` }),
    },
    signal: AbortSignal.timeout(TIMEOUT_MS),
  });
  if (response.status === 401) {
    throw new TokenError(token ? "That token was refused." : "This entry server needs its token.");
  }
  const answer = await response.json();
  if (!response.ok) throw new Error(answer.error);
  return answer;
}

/** @returns {Promise<Cluster>} */
export const fetchCluster = () => call("api/map");

/** @param {number} id */
export const drain = (id) => call(`api/matchers/${id}/drain`, {});

/** @param {Xy | null} at */
export const gatherBots = (at) => call("api/bots", { at });
