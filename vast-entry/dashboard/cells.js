// Voronoi cells, cut in the browser so that they can glide with their sites.

/** @import {Rect, Xy} from "./api.js" */

/** @param {Xy} a @param {Xy} b */
export const distance = (a, b) => Math.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2);

/** The part of `clip` that is nearer to `site` than to `others`.
 * @param {Xy} site @param {Xy[]} others @param {Rect} clip @returns {Xy[]} */
export function cell(site, others, { min, max }) {
  let outline = [min, [max[0], min[1]], max, [min[0], max[1]]];
  for (const other of others) {
    const [dx, dy] = [other[0] - site[0], other[1] - site[1]];
    const limit = (dx * dx + dy * dy) / 2;
    const excess = (at) => (at[0] - site[0]) * dx + (at[1] - site[1]) * dy - limit;
    if (outline.some((at) => excess(at) > 0)) outline = cut(outline, excess);
  }
  return outline;
}

/** @param {Xy[]} outline @param {(at: Xy) => number} excess Positive on the side to drop. */
function cut(outline, excess) {
  return outline.flatMap((from, index) => {
    const to = outline[(index + 1) % outline.length];
    const [a, b] = [excess(from), excess(to)];
    const kept = a <= 0 ? [from] : [];
    if (a * b < 0) kept.push(between(from, to, a / (a - b)));
    return kept;
  });
}

/** @param {Xy} from @param {Xy} to @param {number} share @returns {Xy} */
export function between(from, to, share) {
  return [from[0] + share * (to[0] - from[0]), from[1] + share * (to[1] - from[1])];
}
