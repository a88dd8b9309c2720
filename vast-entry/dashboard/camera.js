// Which part of the world the map shows, and the gestures that change it.

import { distance } from "./cells.js";

/** @import {Rect, Xy} from "./api.js" */

/** A press that strays less than this is a click. */
const DRAG_PIXELS = 4;
const PAN_KEYS = { ArrowLeft: [1, 0], ArrowRight: [-1, 0], ArrowUp: [0, 1], ArrowDown: [0, -1] };
const ZOOM_KEYS = { "+": 1.4, "=": 1.4, "-": 1 / 1.4 };

export class Camera {
  /** @type {Xy} */
  centre = [0, 0];
  /** Pixels per unit. */
  scale = 1;
  /** Until the user takes over, the view keeps the whole cluster in sight. */
  isAutomatic = true;
  #canvas;
  #onChange;

  /**
   * @param {HTMLCanvasElement} canvas
   * @param {{onChange: () => void, onClick: (pixel: Xy) => void}} listeners
   */
  constructor(canvas, { onChange, onClick }) {
    this.#canvas = canvas;
    this.#onChange = onChange;
    this.#followPointer(onClick);
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      const pixels = event.deltaY * (event.deltaMode ? 30 : 1);
      this.zoom(Math.exp(-pixels / 500), [event.offsetX, event.offsetY]);
    });
    canvas.addEventListener("keydown", ({ key }) => {
      if (key in PAN_KEYS) this.pan(PAN_KEYS[key].map((sign) => sign * 60));
      if (key in ZOOM_KEYS) this.zoom(ZOOM_KEYS[key]);
    });
  }

  /** @returns {Xy} */
  get size() {
    return [this.#canvas.clientWidth, this.#canvas.clientHeight];
  }

  /** A function from the world, where y points up, to pixels. @returns {(at: Xy) => Xy} */
  projection() {
    const [width, height] = this.size;
    const { centre, scale } = this;
    return ([x, y]) => [width / 2 + (x - centre[0]) * scale, height / 2 - (y - centre[1]) * scale];
  }

  /** @param {Xy} pixel @returns {Xy} */
  toWorld([x, y]) {
    const [width, height] = this.size;
    const { centre, scale } = this;
    return [centre[0] + (x - width / 2) / scale, centre[1] - (y - height / 2) / scale];
  }

  /** @param {Rect} rect */
  frame({ min, max }) {
    this.centre = [(min[0] + max[0]) / 2, (min[1] + max[1]) / 2];
    const scales = this.size.map((pixels, axis) => pixels / (max[axis] - min[axis] || 1));
    this.scale = 0.92 * Math.min(...scales) || 1;
  }

  /** @param {Xy} pixels */
  pan([x, y]) {
    this.centre = [this.centre[0] - x / this.scale, this.centre[1] + y / this.scale];
    this.isAutomatic = false;
    this.#onChange();
  }

  /** @param {number} factor @param {Xy} [pixel] What stays in place. */
  zoom(factor, pixel = this.size.map((pixels) => pixels / 2)) {
    const anchor = this.toWorld(pixel);
    this.scale = Math.min(Math.max(this.scale * factor, 1e-7), 1e4);
    const moved = this.projection()(anchor);
    this.pan([pixel[0] - moved[0], pixel[1] - moved[1]]);
  }

  /** @param {(pixel: Xy) => void} onClick */
  #followPointer(onClick) {
    const canvas = this.#canvas;
    let press = null;
    canvas.addEventListener("pointerdown", (event) => {
      if (event.button !== 0 || !event.isPrimary) return;
      canvas.setPointerCapture(event.pointerId);
      press = { at: [event.offsetX, event.offsetY], isDrag: false };
    });
    canvas.addEventListener("pointermove", (event) => {
      if (!press || !event.isPrimary) return;
      const at = [event.offsetX, event.offsetY];
      if (!press.isDrag && distance(at, press.at) < DRAG_PIXELS) return;
      this.pan([at[0] - press.at[0], at[1] - press.at[1]]);
      press = { at, isDrag: true };
    });
    canvas.addEventListener("pointerup", () => {
      if (press && !press.isDrag) onClick(press.at);
      press = null;
    });
    canvas.addEventListener("pointercancel", () => (press = null));
  }
}
