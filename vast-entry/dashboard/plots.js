// The plots under the map: the last minute of the cluster, or of the selected matcher.

import { compact, element, freshContext, setText } from "./format.js";
import { SPAN_MS } from "./history.js";

/** @import {Moment} from "./history.js" */

const COLOURS = ["#6ab0ff", "#f2b84b"];
const PLOTS = [
  { title: "Messages a second", series: { deliveries: "delivered", publications: "published" } },
  { title: "Latency added, ms", series: { flush: "batching", lag: "queueing" } },
  { title: "Handoffs a second", series: { handoffs: "handoffs", gaps: "gaps" } },
  { title: "Clients per matcher", series: { clients: "most", mean: "mean" } },
];
const AXIS_PIXELS = 34;

export class Plots {
  #plots;

  /** @param {HTMLElement} parent */
  constructor(parent) {
    this.#plots = PLOTS.map(({ title, series }) => {
      const lines = Object.entries(series).map(([key, name], index) => {
        const value = element("b", "");
        value.style.color = COLOURS[index];
        return {
          key,
          colour: COLOURS[index],
          value,
          legend: element("span", "", value, ` ${name}`),
        };
      });
      const [heading, canvas] = [element("h2", "", title), element("canvas", "")];
      const legends = element("p", "", ...lines.map(({ legend }) => legend));
      parent.append(element("figure", "", element("figcaption", "", heading, legends), canvas));
      return { title, heading, canvas, lines };
    });
  }

  /** @param {Moment[]} moments @param {string | null} whose */
  update(moments, whose) {
    for (const { title, heading, canvas, lines } of this.#plots) {
      setText(heading, whose ? `${title} · ${whose}` : title);
      for (const { key, value } of lines) setText(value, compact(moments.at(-1).figures[key]));
      draw(canvas, moments, lines);
    }
  }
}

/** @param {HTMLCanvasElement} canvas @param {Moment[]} moments
 * @param {{key: string, colour: string}[]} lines */
function draw(canvas, moments, lines) {
  const context = freshContext(canvas);
  const [right, bottom] = [canvas.clientWidth - 3, canvas.clientHeight - 16];
  const top = roundUp(Math.max(...lines.flatMap(({ key }) => moments.map((m) => m.figures[key]))));
  const x = (time) => right - ((moments.at(-1).time - time) / SPAN_MS) * (right - AXIS_PIXELS);
  const y = (value) => bottom - (value / top) * (bottom - 14);

  context.font = "10px Inter, system-ui, sans-serif";
  context.textAlign = "right";
  for (const value of [0, top / 2, top]) {
    context.fillStyle = "#232c3d";
    context.fillRect(AXIS_PIXELS, Math.round(y(value)), right - AXIS_PIXELS, 1);
    context.fillStyle = "#8d99ad";
    context.fillText(compact(value), AXIS_PIXELS - 6, y(value) + 4);
  }
  context.fillText("now", right, bottom + 14);
  context.textAlign = "left";
  context.fillText(`${SPAN_MS / 1000} s ago`, AXIS_PIXELS, bottom + 14);

  context.lineWidth = 1.5;
  context.lineJoin = "round";
  for (const { key, colour } of lines) {
    context.beginPath();
    for (const { time, figures } of moments) context.lineTo(x(time), y(figures[key]));
    context.strokeStyle = colour;
    context.stroke();
    context.lineTo(right, bottom);
    context.lineTo(x(moments[0].time), bottom);
    context.fillStyle = `${colour}18`;
    context.fill();
  }
}

/** A round number, at least 1, that is no less than `value`. @param {number} value */
function roundUp(value) {
  const power = 10 ** Math.floor(Math.log10(Math.max(value, 1)));
  return power * [1, 2, 3, 4, 6, 8, 10].find((step) => step * power >= value);
}
