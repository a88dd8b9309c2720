// The live map: where each site is shown now, and what a click means.

import { Camera } from "./camera.js";
import { between, distance } from "./cells.js";
import { freshContext } from "./format.js";
import { paint } from "./paint.js";

/** @import {Cluster, Rect, Xy} from "./api.js" */

const GLIDE_MS = 480;
/** With more sites than this, cutting cells for every frame would be slow. */
const GLIDING_SITES_MAX = 150;
const HIT_PIXELS = 16;

export class ClusterMap {
  camera;
  #canvas;
  /** @type {Cluster | null} */
  #cluster = null;
  /** @type {number | null} */
  #selected = null;
  /** Where the bots were sent. @type {Xy | null} */
  #spot = null;
  /** Where each moving site was shown when the last map came. @type {Map<number, Xy>} */
  #origins = new Map();
  #updated = 0;
  #isDrawDue = false;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {{onSelect: (id: number | null) => void, onSpot: (at: Xy) => void}} listeners
   */
  constructor(canvas, { onSelect, onSpot }) {
    this.#canvas = canvas;
    const onClick = (pixel) => {
      const nearest = this.#nearest(pixel);
      if (this.#cluster?.has_bots && !nearest.isHit) onSpot(this.camera.toWorld(pixel));
      else onSelect(nearest.id === this.#selected ? null : nearest.id);
    };
    this.camera = new Camera(canvas, { onChange: () => this.#redraw(), onClick });
    canvas.addEventListener("pointermove", (event) => {
      canvas.classList.toggle("pointing", this.#nearest([event.offsetX, event.offsetY]).isHit);
    });
    new ResizeObserver(() => this.#redraw()).observe(canvas);
  }

  /** @param {Cluster} cluster */
  update(cluster) {
    const shown = new Map(this.#sites().map(({ matcher, at }) => [matcher.id, at]));
    const mayGlide =
      shown.size <= GLIDING_SITES_MAX && !matchMedia("(prefers-reduced-motion)").matches;
    const moving = cluster.matchers.filter(
      ({ id, site }) => mayGlide && site && shown.has(id) && distance(site, shown.get(id)) > 0,
    );
    this.#origins = new Map(moving.map(({ id }) => [id, shown.get(id)]));
    this.#cluster = cluster;
    this.#updated = performance.now();
    this.#canvas.classList.toggle("aiming", cluster.has_bots);
    this.#redraw();
  }

  /** @param {number | null} id */
  select(id) {
    this.#selected = id;
    this.#redraw();
  }

  /** @param {Xy | null} spot */
  mark(spot) {
    this.#spot = spot;
    this.#redraw();
  }

  fit() {
    this.camera.isAutomatic = true;
    this.#redraw();
  }

  get #progress() {
    return Math.min((performance.now() - this.#updated) / GLIDE_MS, 1);
  }

  #sites() {
    const progress = this.#progress;
    const placed = this.#cluster?.matchers.filter(({ site }) => site) ?? [];
    return placed.map((matcher) => {
      const origin = progress < 1 && this.#origins.get(matcher.id);
      return { matcher, at: origin ? between(origin, matcher.site, progress) : matcher.site };
    });
  }

  /** @param {Xy} pixel */
  #nearest(pixel) {
    const project = this.camera.projection();
    let best = { id: null, pixels: Infinity };
    for (const { matcher, at } of this.#sites()) {
      const pixels = distance(project(at), pixel);
      if (pixels < best.pixels) best = { id: matcher.id, pixels };
    }
    return { id: best.id, isHit: best.pixels <= HIT_PIXELS };
  }

  #redraw() {
    if (this.#isDrawDue || !this.#cluster) return;
    this.#isDrawDue = true;
    requestAnimationFrame(() => {
      this.#isDrawDue = false;
      if (this.#origins.size > 0 && this.#progress < 1) this.#redraw();
      this.#draw();
    });
  }

  #draw() {
    const { world } = this.#cluster;
    const sites = this.#sites();
    if (this.camera.isAutomatic)
      this.camera.frame(
        enclose(
          world,
          sites.map(({ at }) => at),
        ),
      );
    const project = this.camera.projection();
    paint(freshContext(this.#canvas), {
      size: this.camera.size,
      project,
      world,
      sites: sites.map(({ matcher, at }) => ({ matcher, at: project(at) })),
      selected: this.#selected,
      spot: this.#spot,
    });
  }
}

/** @param {Rect} rect @param {Xy[]} points @returns {Rect} */
function enclose(rect, points) {
  const extreme = (pick, corner) =>
    corner.map((value, axis) => pick(value, ...points.map((at) => at[axis])));
  return { min: extreme(Math.min, rect.min), max: extreme(Math.max, rect.max) };
}
