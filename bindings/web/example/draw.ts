import type { Client, Point } from "vast-client";

/** The radius of the watch. */
export const SIGHT = 200;
export const RIPPLE_MS = 800;
const GRID = 50;

export interface Ripple {
  readonly at: Point;
  readonly startMs: number;
}

/** Draws the world around the client, with y upward. */
export function draw(canvas: HTMLCanvasElement, client: Client, ripples: Ripple[]): void {
  const pen = canvas.getContext("2d");
  if (!pen) return;
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = width * devicePixelRatio;
  canvas.height = height * devicePixelRatio;
  pen.scale(devicePixelRatio, devicePixelRatio);
  const [now, me] = [client.now(), client.position];
  const scale = Math.max(Math.min(width, height), 1) / (2.15 * SIGHT);
  const toScreen = ({ x, y }: Point): [number, number] => {
    return [width / 2 + (x - me.x) * scale, height / 2 - (y - me.y) * scale];
  };
  const disc = (at: Point, radius: number, colour: string): void => {
    pen.beginPath();
    pen.arc(...toScreen(at), radius, 0, 2 * Math.PI);
    pen.fillStyle = colour;
    pen.fill();
  };

  disc(me, SIGHT * scale, "#171e2b");
  const [originX, originY] = toScreen({ x: 0, y: 0 });
  const step = GRID * scale;
  pen.fillStyle = "#ffffff10";
  for (let x = originX % step; x < width; x += step) pen.fillRect(x, 0, 1, height);
  for (let y = originY % step; y < height; y += step) pen.fillRect(0, y, width, 1);

  for (const { at, startMs } of ripples) {
    const age = Math.max(now - startMs, 0) / RIPPLE_MS;
    disc(at, age * 60 * scale, `rgb(255 200 87 / ${0.4 * (1 - age)})`);
  }
  pen.font = "11px system-ui, sans-serif";
  pen.textAlign = "center";
  const figure = (at: Point, name: string, radius: number, colour: string): void => {
    const [x, y] = toScreen(at);
    disc(at, radius, colour);
    pen.fillStyle = "#8f9bb3";
    pen.fillText(name, x, y - radius - 4);
  };
  for (const object of client.objects.values()) {
    figure(object.smoothedAt(now), object.owner, 5, object.type === "bot" ? "#5aa9e6" : "#7ddf8a");
  }
  figure(me, "you", 7, "#ffc857");
}
