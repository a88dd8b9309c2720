// The ground that the bots play on: a square around the point where four matchers meet.

import { Vec3 } from 'vec3';

export const CENTRE = 500;
/** The height of the flat world's surface. */
export const GROUND = 5;
/** Further than a matcher lets a client stray before it hands it off. */
const HALF_SIDE = 16;
const QUADRANTS = [[1, 1], [-1, 1], [-1, -1], [1, -1]];

function diagonal(quadrant, distance) {
  const [x, z] = QUADRANTS[quadrant % QUADRANTS.length];
  return new Vec3(CENTRE + x * distance, GROUND, CENTRE + z * distance);
}

/** Near the centre, in each matcher's region in turn. */
export function spawnPlace(player) {
  return diagonal(player, 1.5 + (Math.floor(player / QUADRANTS.length) % 12));
}

/** The square's corners, round and round. */
export function corner(number) {
  return diagonal(number, HALF_SIDE);
}
