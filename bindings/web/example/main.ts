// Walk among the bots of `vast dev`, and among whoever else opens this page.

import { Area, connect } from "vast-client";

import { draw, type Ripple, RIPPLE_MS, SIGHT } from "./draw.js";
import { steering } from "./steering.js";

/** Units a second. */
const SPEED = 90;
/** Near the middle of the default world, where four matchers meet. */
const START = { x: 460, y: 460 };

function find<K extends keyof HTMLElementTagNameMap>(tag: K): HTMLElementTagNameMap[K] {
  const element = document.querySelector(tag);
  if (!element) throw new Error(`the page has no ${tag}`);
  return element;
}

async function play(ticket: string): Promise<void> {
  const name = `walker-${Math.floor(Math.random() * 1e4)}`;
  const client = await connect(ticket, { name, at: START });
  addEventListener("pagehide", () => void client.leave());
  find("form").hidden = true;

  const me = client.create("walker", { threshold: 0.5 });
  let ripples: Ripple[] = [];
  let handoffs = 0;
  client.on("handoff", () => handoffs++);
  client.on("message", ({ from }) => {
    const at = from === name ? client.position : client.objects.get(`${from}/walker`)?.position;
    if (at) ripples = [...ripples.slice(-99), { at, startMs: client.now() }];
  });
  await client.watch(Area.aroundMe(SIGHT), { leaveMargin: 5 });
  await client.subscribe("ripples", Area.aroundMe(SIGHT), { echo: true });
  addEventListener("keydown", ({ code, repeat }) => {
    if (code === "Space" && !repeat && client.isOpen)
      client.publish("ripples", client.position, "");
  });

  const direction = steering(find("canvas"));
  let lastMs = performance.now();
  const frame = (frameMs: number): void => {
    if (!client.isOpen) return;
    const seconds = Math.min(Math.max(frameMs - lastMs, 0), 100) / 1000;
    const { x, y } = direction();
    const velocity = { x: x * SPEED, y: y * SPEED };
    const from = client.position;
    const at = { x: from.x + velocity.x * seconds, y: from.y + velocity.y * seconds };
    lastMs = frameMs;
    if (x !== 0 || y !== 0) client.move(at);
    // Every frame: the SDK sends only what the others cannot predict.
    me.update({ at, velocity });

    ripples = ripples.filter(({ startMs }) => client.now() - startMs < RIPPLE_MS);
    draw(find("canvas"), client, ripples);
    find("p").innerText = [
      `${name} at ${at.x.toFixed(0)}, ${at.y.toFixed(0)}`,
      `In view: ${client.objects.size}`,
      `Handoffs: ${handoffs}`,
      `Round trip: ${client.rttMs?.toFixed(0) ?? "?"} ms`,
    ].join("\n");
    requestAnimationFrame(frame);
  };
  requestAnimationFrame(frame);
  // A hidden page gets no frames, and must not be seen to walk on.
  document.addEventListener("visibilitychange", () => {
    if (document.hidden && client.isOpen) me.update({ velocity: { x: 0, y: 0 } });
  });
  throw await client.closed;
}

function start(ticket: string): void {
  find("p").textContent = "Connecting…";
  play(ticket).catch((error: unknown) => (find("p").textContent = String(error)));
}

find("form").addEventListener("submit", (event) => {
  event.preventDefault();
  start(find("input").value);
});
if (location.hash) start(location.hash.slice(1));
