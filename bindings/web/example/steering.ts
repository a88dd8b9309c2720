import type { Point } from "vast-client";

/** Returns what tells the direction that the player wants: of length 1, or zero. */
export function steering(canvas: HTMLCanvasElement): () => Point {
  const keys = new Set<string>();
  let pointer: Point | undefined;
  const aim = ({ buttons, clientX, clientY }: PointerEvent): void => {
    const offset = { x: clientX - innerWidth / 2, y: innerHeight / 2 - clientY };
    pointer = buttons === 0 ? undefined : offset;
  };
  canvas.addEventListener("pointerdown", aim);
  canvas.addEventListener("pointermove", aim);
  addEventListener("pointerup", aim);
  addEventListener("keydown", ({ code }) => keys.add(code));
  addEventListener("keyup", ({ code }) => keys.delete(code));
  addEventListener("blur", () => keys.clear());

  const held = (...codes: string[]): number => Number(codes.some((code) => keys.has(code)));
  return () => {
    const { x, y } = pointer ?? {
      x: held("ArrowRight", "KeyD") - held("ArrowLeft", "KeyA"),
      y: held("ArrowUp", "KeyW") - held("ArrowDown", "KeyS"),
    };
    const length = Math.hypot(x, y) || 1;
    return { x: x / length, y: y / length };
  };
}
