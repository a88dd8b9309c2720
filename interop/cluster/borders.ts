// The world in which each SDK is taken across borders.

import { Cluster, type Line } from "./processes.js";

export const HANDOFFS = 24;

/** What the Rust client does first: it hears and sees all, and puts out two objects. */
export const SCENERY: readonly Line[] = [
  { op: "subscribe", id: "s", channel: "up", area: "everywhere" },
  { op: "watch", id: "w", area: "everywhere" },
  { op: "put", object: "stone", at: [500, 100], text: "still" },
  { op: "put", object: "tree", at: [250, 100], text: "west" },
];

export function numbers(count: number): string[] {
  return Array.from({ length: count }, (_, n) => `${n}`);
}

/** An operation of the Rust client, which the client under test hears on both sides. */
export function publish(channel: string, text: string): Line {
  return { op: "publish", channel, area: { point: [500, 100] }, text };
}

/** The client under test lives in the south, west or east of x = 500, and Rust's in the north. */
export async function threeMatchers(folder: string): Promise<Cluster> {
  const cluster = await Cluster.start(folder);
  for (const site of ["250,100", "750,100", "500,900"]) await cluster.addMatcher(site);
  return cluster;
}
