// The world in which each SDK is taken across borders.

import { Cluster, type Line } from "./processes.js";

export const HANDOFFS = 24;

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
