import { checkLimit } from "./checks.js";
import { VastError } from "./error.js";

const COORDINATE_MAX = 1e9;

/** A place. Each coordinate is finite and within ±1e9. Without `z` it spans all heights. */
export interface Point {
  readonly x: number;
  readonly y: number;
  readonly z?: number | undefined;
}

/** Units a second. */
export type Velocity = Point;

export type Shape =
  | { readonly type: "point"; readonly at: Point }
  | { readonly type: "circle"; readonly at: Point; readonly radius: number }
  | { readonly type: "rect"; readonly min: Point; readonly max: Point }
  | { readonly type: "polygon"; readonly vertices: readonly Point[] }
  | { readonly type: "sphere"; readonly at: Point; readonly radius: number }
  | { readonly type: "everywhere" };

/** A part of the world, with its boundary. With `follow`, it is relative to the client. */
export type Area = Shape & { readonly follow?: boolean };

/** Makes areas. Flat shapes span all heights. */
export const Area = {
  point: (at: Point): Area => ({ type: "point", at }),
  circle: (at: Point, radius: number): Area => ({ type: "circle", at, radius }),
  rect: (min: Point, max: Point): Area => ({ type: "rect", min, max }),
  /** It may be concave, but must not cross itself. */
  polygon: (vertices: readonly Point[]): Area => ({ type: "polygon", vertices }),
  sphere: (at: Point, radius: number): Area => ({ type: "sphere", at, radius }),
  everywhere: (): Area => ({ type: "everywhere" }),
  /** A circle that follows the client. */
  aroundMe: (radius: number): Area => Area.following(Area.circle({ x: 0, y: 0 }, radius)),
  /** The same area, with coordinates relative to the client. */
  following: (area: Area): Area => ({ ...area, follow: true }),
};

export function isCoordinate(value: number): boolean {
  return Number.isFinite(value) && Math.abs(value) <= COORDINATE_MAX;
}

function checkCoordinate(value: number): number {
  if (isCoordinate(value)) return value;
  throw new VastError("invalid", `${value} is not a coordinate: a finite number within ±1e9`);
}

/** A checked copy, which later changes to the game's own object cannot reach. */
export function checkPoint({ x, y, z }: Point): Point {
  const flat = { x: checkCoordinate(x), y: checkCoordinate(y) };
  return z === undefined ? flat : { ...flat, z: checkCoordinate(z) };
}

export function checkDistance(what: string, value: number): number {
  if (Number.isFinite(value) && value >= 0) return value;
  throw new VastError("invalid", `${what} is ${value}; it must be finite and not negative`);
}

/** A checked copy. The matcher judges the rest, such as whether a polygon crosses itself. */
export function checkShape(shape: Shape, verticesMax: number): Shape {
  switch (shape.type) {
    case "point":
      return { type: "point", at: checkPoint(shape.at) };
    case "circle":
    case "sphere": {
      const radius = checkDistance("the radius", shape.radius);
      return { type: shape.type, at: checkPoint(shape.at), radius };
    }
    case "rect":
      return { type: "rect", min: checkPoint(shape.min), max: checkPoint(shape.max) };
    case "polygon":
      checkLimit("polygon_vertices_max", shape.vertices.length, verticesMax);
      return { type: "polygon", vertices: shape.vertices.map(checkPoint) };
    case "everywhere":
      return { type: "everywhere" };
    default:
      throw new VastError("invalid", "that is not an area; make one with `Area.circle` or its kin");
  }
}

export function distance(a: Point, b: Point): number {
  return Math.hypot(a.x - b.x, a.y - b.y, (a.z ?? 0) - (b.z ?? 0));
}

/** `from`, moved by `scale` times `by`. */
export function shifted(from: Point, by: Point, scale: number): Point {
  const flat = { x: from.x + by.x * scale, y: from.y + by.y * scale };
  return from.z === undefined ? flat : { ...flat, z: from.z + (by.z ?? 0) * scale };
}

/** `shape`, moved by `by`. What is flat stays flat. */
export function translated(shape: Shape, by: Point): Shape {
  const moved = (at: Point): Point => shifted(at, by, 1);
  switch (shape.type) {
    case "point":
    case "circle":
      return { ...shape, at: moved(shape.at) };
    case "sphere":
      return { ...shape, at: moved({ ...shape.at, z: shape.at.z ?? 0 }) };
    case "rect":
      return { ...shape, min: moved(shape.min), max: moved(shape.max) };
    case "polygon":
      return { ...shape, vertices: shape.vertices.map(moved) };
    case "everywhere":
      return shape;
  }
}

/** How far the shape goes from the origin, along x or along y. */
export function reachOf(shape: Shape): number {
  const reach = ({ x, y }: Point): number => Math.max(Math.abs(x), Math.abs(y));
  switch (shape.type) {
    case "point":
      return reach(shape.at);
    case "circle":
    case "sphere":
      return reach(shape.at) + shape.radius;
    case "rect":
      return Math.max(reach(shape.min), reach(shape.max));
    case "polygon":
      return Math.max(...shape.vertices.map(reach));
    case "everywhere":
      return Infinity;
  }
}
