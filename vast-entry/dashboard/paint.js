// Draws one frame of the map, from the cells at the back to the sites at the front.

import { cell, distance } from "./cells.js";
import { compact, label, loadColour, place } from "./format.js";

/**
 * @import {Matcher, Rect, Xy} from "./api.js"
 * @typedef {CanvasRenderingContext2D} Context
 * @typedef {{matcher: Matcher, at: Xy}} Site Its `at` is in pixels.
 * @typedef {{
 *   size: Xy, project: (at: Xy) => Xy, world: Rect, sites: Site[], selected: number | null,
 *   spot: Xy | null,
 * }} Scene
 */

const GROUND = "#0a0e16";
const FONT = "Inter, system-ui, sans-serif";
const white = (alpha) => `rgb(230 235 243 / ${alpha})`;

/** @param {Context} context @param {Scene} scene */
export function paint(context, scene) {
  const chosen = scene.sites.find(({ matcher }) => matcher.id === scene.selected);
  const known = new Set(chosen && [chosen.matcher.id, ...chosen.matcher.neighbours]);
  /** @type {(site: Site) => boolean} */
  const isLit = ({ matcher }) => !chosen || known.has(matcher.id);
  const screen = { min: [-9, -9], max: scene.size.map((pixels) => pixels + 9) };
  context.lineJoin = "round";

  paintCells(context, scene.sites, screen, isLit);
  paintWorld(context, scene);
  if (chosen) {
    // The cell as the matcher itself sees it, from its own list of neighbours.
    trace(
      context,
      cell(
        chosen.at,
        scene.sites.filter(isLit).map(({ at }) => at),
        screen,
      ),
    );
    context.closePath();
    stroke(context, white(0.9), 2);
  }
  paintLinks(context, scene, chosen);
  paintClients(context, scene, chosen);
  if (scene.spot) paintSpot(context, scene.project(scene.spot));
  for (const site of scene.sites) {
    context.globalAlpha = isLit(site) ? 1 : 0.4;
    paintSite(context, site, scene.sites, site === chosen);
  }
}

/** @param {Context} context @param {Site[]} sites @param {Rect} screen
 * @param {(site: Site) => boolean} isLit */
function paintCells(context, sites, screen, isLit) {
  const serving = sites.filter(({ matcher }) => matcher.state === "active");
  const all = serving.map(({ at }) => at);
  for (const site of serving) {
    const strength = isLit(site) ? 1 : 0.35;
    const glow = context.createRadialGradient(...site.at, 0, ...site.at, 260);
    glow.addColorStop(0, loadColour(site.matcher, 0.42 * strength));
    glow.addColorStop(1, loadColour(site.matcher, 0.17 * strength));
    trace(context, cell(site.at, all, screen));
    context.closePath();
    context.fillStyle = glow;
    context.fill();
    // Clipped, so that each side of a border has its own cell's colour.
    context.save();
    context.clip();
    stroke(context, loadColour(site.matcher, 0.75 * strength), 4);
    stroke(context, GROUND, 2);
    context.restore();
  }
}

/** Dims what lies outside the configured world. @param {Context} context @param {Scene} scene */
function paintWorld(context, { size, project, world }) {
  const [[left, bottom], [right, top]] = [project(world.min), project(world.max)];
  context.beginPath();
  context.rect(0, 0, ...size);
  context.rect(left, top, right - left, bottom - top);
  context.fillStyle = "rgb(10 14 22 / 0.66)";
  context.fill("evenodd");
  context.beginPath();
  context.rect(left, top, right - left, bottom - top);
  stroke(context, white(0.16), 1);
  context.font = `10px ${FONT}`;
  context.fillStyle = white(0.5);
  context.textAlign = "right";
  context.fillText(place(world.min), left - 8, bottom - 24);
  context.textAlign = "left";
  context.fillText(place(world.max), right + 8, top + 10);
}

/** @param {Context} context @param {Scene} scene @param {Site | undefined} chosen */
function paintLinks(context, { sites, project }, chosen) {
  const places = new Map(sites.map(({ matcher, at }) => [matcher.id, at]));
  context.beginPath();
  for (const { matcher, at } of chosen ? [chosen] : sites) {
    for (const id of matcher.neighbours.filter((id) => places.has(id))) {
      context.moveTo(...at);
      context.lineTo(...places.get(id));
    }
  }
  stroke(context, white(chosen ? 0.6 : 0.2), 1);

  for (const site of sites) {
    const rest = site.matcher.rest_site && project(site.matcher.rest_site);
    if (!rest || distance(rest, site.at) < 20) continue;
    trace(context, [rest, site.at]);
    stroke(context, white(site === chosen ? 0.7 : 0.22), 1, [1, 5]);
    circle(context, rest, 4);
    stroke(context, white(site === chosen ? 0.9 : 0.4), 1);
  }
}

/** @param {Context} context @param {Scene} scene @param {Site | undefined} chosen */
function paintClients(context, { sites, project }, chosen) {
  for (const site of sites) {
    const radius = site === chosen ? 2.2 : 1.5;
    context.beginPath();
    for (const [x, y] of site.matcher.sample.map(project)) {
      context.moveTo(x + radius, y);
      context.arc(x, y, radius, 0, 2 * Math.PI);
    }
    context.fillStyle = white(!chosen || site === chosen ? 0.85 : 0.25);
    context.fill();
  }
}

/** @param {Context} context @param {Xy} at */
function paintSpot(context, [x, y]) {
  context.beginPath();
  for (const [dx, dy] of [
    [1, 0],
    [0, 1],
    [-1, 0],
    [0, -1],
  ]) {
    context.moveTo(x + 4 * dx, y + 4 * dy);
    context.lineTo(x + 11 * dx, y + 11 * dy);
  }
  stroke(context, GROUND, 5);
  stroke(context, "#f2b84b", 2);
}

/** As much as there is room for: a dot, then the number of clients, then the name.
 * @param {Context} context @param {Site} site @param {Site[]} sites @param {boolean} isChosen */
function paintSite(context, site, sites, isChosen) {
  const { matcher, at } = site;
  const nearer = (least, other) =>
    other === site ? least : Math.min(least, distance(at, other.at));
  const room = sites.reduce(nearer, Infinity);
  const isLarge = room > 28 || isChosen;
  const isDashed = matcher.state !== "active" || matcher.is_spare;
  circle(context, at, isLarge ? 13 : 4);
  context.fillStyle = isLarge ? GROUND : loadColour(matcher);
  context.fill();
  stroke(context, isChosen ? white(1) : loadColour(matcher), 2, isDashed ? [4, 3] : []);
  if (!isLarge) return;

  context.textAlign = "center";
  context.textBaseline = "middle";
  context.font = `600 10px ${FONT}`;
  context.fillStyle = white(1);
  context.fillText(compact(matcher.clients), at[0], at[1] + 0.5, 22);
  if (room > 64) {
    const name = label(matcher.id) + (matcher.state === "active" ? "" : ` ${matcher.phase}`);
    context.font = `10px ${FONT}`;
    context.strokeStyle = "rgb(10 14 22 / 0.6)";
    context.lineWidth = 3;
    context.strokeText(name, at[0], at[1] + 23);
    context.fillStyle = white(0.8);
    context.fillText(name, at[0], at[1] + 23);
  }
}

/** @param {Context} context @param {Xy[]} points */
function trace(context, points) {
  context.beginPath();
  for (const at of points) context.lineTo(...at);
}

/** @param {Context} context @param {Xy} at @param {number} radius */
function circle(context, at, radius) {
  context.beginPath();
  context.arc(...at, radius, 0, 2 * Math.PI);
}

/** @param {Context} context @param {string} colour @param {number} width @param {number[]} [dash] */
function stroke(context, colour, width, dash = []) {
  context.strokeStyle = colour;
  context.lineWidth = width;
  context.setLineDash(dash);
  context.stroke();
  context.setLineDash([]);
}
