// Numbers, names and loads as text and colour, and the elements that hold them.

/** @import {Matcher, Xy} from "./api.js" */

const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0 });
const short = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 3 });

/** @param {number} value */
export const count = (value) => whole.format(value);

/** @param {number} value */
export const compact = (value) => short.format(Math.round(value * 10) / 10);

/** @param {Xy | null} at */
export const place = (at) => (at ? at.map((value) => value.toFixed(1)).join(", ") : "none");

/** The end of an id, which is enough to tell matchers apart by eye. @param {number} id */
export const label = (id) => `#${String(id).slice(-4)}`;

/** From idle to busy. The legend in style.css shows the same colours. */
const RAMP = [
  [38, 178, 190],
  [72, 128, 245],
  [176, 104, 245],
  [255, 84, 112],
];
/** The share of `busy_clients` that gets the last colour. */
const RAMP_END = 1.4;

/** @param {Matcher} matcher @param {number} [alpha] */
export function loadColour(matcher, alpha = 1) {
  const along = Math.min(matcher.clients / matcher.busy_clients / RAMP_END, 1) * (RAMP.length - 1);
  const stop = Math.min(Math.floor(along), RAMP.length - 2);
  const mixed = RAMP[stop].map((from, i) => from + (RAMP[stop + 1][i] - from) * (along - stop));
  return `rgb(${mixed.map(Math.round).join(" ")} / ${alpha})`;
}

/** The characters that cannot be seen, as vast-core/src/escape.rs has them. */
const INVISIBLE = /(?! )[\p{Other}\p{Separator}\p{Default_Ignorable_Code_Point}\u2800]/gu;

/** With escapes like `\u{200b}`. @param {string} text */
export const visible = (text) =>
  text.replace(INVISIBLE, (it) => `\\u{${it.codePointAt(0).toString(16)}}`);

/**
 * Strings become text nodes, so nothing from the server is ever read as markup.
 * @param {string} tag @param {string} className @param {...(Node | string)} children
 */
export function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children.map((it) => (typeof it === "string" ? visible(it) : it)));
  return made;
}

/** Leaves equal text alone, so that it stays selected. @param {Node} node @param {string} text */
export function setText(node, text) {
  const shown = visible(text);
  if (node.textContent !== shown) node.textContent = shown;
}

/** Sizes a canvas to the screen's pixels and clears it. @param {HTMLCanvasElement} canvas */
export function freshContext(canvas) {
  canvas.width = Math.round(canvas.clientWidth * devicePixelRatio);
  canvas.height = Math.round(canvas.clientHeight * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  return context;
}
