// mineflayer bots, with their TCP streams tapped.

import assert from 'node:assert/strict';
import { connect } from 'node:net';
import mineflayer from 'mineflayer';
import { corner } from './field.js';
import { until } from './processes.js';
import { tapSocket } from './tap.js';

export class Player {
  /** @type {string[]} */
  heard = [];
  /** @type {string | undefined} */
  kickedFor;
  hasEnded = false;
  teleports = 0;
  #mayEnd = false;
  #steer = () => {};

  /**
   * @param {number} port
   * @param {string} name
   * @param {string} version
   */
  constructor(port, name, version) {
    this.name = name;
    this.bot = mineflayer.createBot({
      host: '127.0.0.1',
      port,
      username: name,
      version,
      auth: 'offline',
      checkTimeoutInterval: 120_000,
      logErrors: false,
      connect: (client) => {
        client.setSocket(connect(port, '127.0.0.1'));
        this.taps = tapSocket(client.socket);
      },
    });
    // An answer to this would make the server call Mojang.
    this.bot._client.removeAllListeners('encryption_begin');
    this.bot.on('messagestr', (text) => this.heard.push(text));
    this.bot.on('kicked', (reason) => (this.kickedFor = JSON.stringify(reason)));
    this.bot.on('forcedMove', () => this.teleports++);
    this.bot.on('physicsTick', () => this.#steer());
    this.bot.on('error', (error) => assert.ok(this.#mayEnd, error));
    this.bot.on('end', (reason) => {
      this.hasEnded = true;
      assert.ok(this.#mayEnd, `${name} was disconnected: ${this.kickedFor ?? reason}`);
    });
  }

  static async join(port, name, version = '1.12.2') {
    const player = new Player(port, name, version);
    // flying-squid ends a login by putting the player back, once it has looked around.
    let yaw = 0;
    await until(`${name} has logged in`, async () => {
      if (player.bot.health > 0) await player.bot.look((yaw += 0.1), 0, true);
      return player.teleports >= 2;
    });
    return player;
  }

  /** Walks round the field, from the corner numbered `next`. */
  walk(next) {
    const { bot } = this;
    this.#steer = () => {
      if (bot.entity.position.xzDistanceTo(corner(next)) < 1) next++;
      const { x, z } = corner(next).minus(bot.entity.position);
      const yaw = Math.atan2(-x, -z);
      if (Math.cos(yaw - bot.entity.yaw) < 0.999) bot.look(yaw, 0, true);
      bot.setControlState('forward', true);
      bot.setControlState('jump', Boolean(bot.entity.isCollidedHorizontally));
    };
  }

  stand() {
    this.#steer = () => {};
    this.bot.clearControlStates();
  }

  /** Gives the reason for the kick that `cause` brings about. */
  async kickedBy(cause = () => {}) {
    this.#mayEnd = true;
    await cause();
    await until(`${this.name} is disconnected`, () => this.hasEnded);
    return this.kickedFor;
  }

  quit() {
    return this.kickedBy(() => this.bot.quit());
  }

  /** Checks both directions byte for byte, and gives the records of both ends. */
  async compareStreams(server) {
    const atServer = () => server.ask('streams', this.name);
    const down = await compare(`the stream to ${this.name}`, async () => (await atServer()).written, () => this.taps.read.record());
    const up = await compare(`the stream from ${this.name}`, () => this.taps.written.record(), async () => (await atServer()).read);
    return { down, up };
  }
}

/** A live stream is intact if all that was written is read, and all that is read was written. */
async function compare(what, recordWritten, recordRead) {
  const { length } = (await recordWritten()).bytes;
  assert.ok(length > 0, `${what} is empty`);
  const read = await until(`${what} has arrived`, async () => {
    const record = await recordRead();
    return record.bytes.length >= length && record;
  });
  const written = await recordWritten();
  assert.ok(read.bytes.equals(written.bytes.subarray(0, read.bytes.length)), `${what} differs between its ends`);
  return { written, read };
}

/** One after another, as flying-squid shows players that are only half logged in. */
export async function joinAll(port, count) {
  const players = [];
  while (players.length < count) players.push(await Player.join(port, `bot${players.length}`));
  return players;
}
