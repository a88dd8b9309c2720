// Plays Minecraft through the bridge, and checks what both ends saw.

import assert from 'node:assert/strict';
import { setTimeout as sleep } from 'node:timers/promises';
import protocol from 'minecraft-protocol';
import loadItem from 'prismarine-item';
import { Vec3 } from 'vec3';
import { Player, joinAll } from './bots.js';
import { CENTRE, GROUND } from './field.js';
import { savingDuring, startBridge, startCluster, startServer, until } from './processes.js';

const STONE = 1;
/** A step is rounded to a 4096th of a block. */
const TOLERANCE = 0.001;

function passed(what) {
  console.log(`ok ${(performance.now() / 1000).toFixed(0).padStart(3)} s  ${what}`);
}

async function ping(port) {
  const { description } = await protocol.ping({ host: '127.0.0.1', port, version: '1.12.2' });
  return description.text;
}

/** Every bot sees just the entities that the server has, where the server has them. */
function viewsMatch(server, players) {
  return until('all views match the server', async () => {
    const truth = await server.ask('entities');
    for (const { name, bot } of players) {
      assert.deepEqual(Object.keys(bot.entities), truth.map(({ id }) => String(id)), `what ${name} sees`);
      for (const { id, position } of truth) {
        assert.ok(bot.entities[id].position.distanceTo(position) < TOLERANCE, `${name} sees ${id} at ${bot.entities[id].position}, not ${new Vec3(0, 0, 0).plus(position)}`);
      }
    }
    return true;
  });
}

async function streamsMatch(server, players) {
  let packets = 0;
  for (const player of players) packets += (await player.compareStreams(server)).down.written.ends.length;
  return packets;
}

async function chat(players) {
  for (const { bot, name } of players) bot.chat(`hello from ${name}`);
  const timesHeard = (listener, { name }) => listener.heard.filter((text) => text.endsWith(`hello from ${name}`)).length;
  await until('all have heard all once', () => players.every((a) => players.every((b) => timesHeard(a, b) === 1)));
}

async function build(server, players) {
  const places = [];
  for (const { bot } of players) {
    const Item = loadItem(bot.registry);
    bot._client.write('set_creative_slot', { slot: 36, item: Item.toNotch(new Item(STONE, 1)) });
    const place = bot.entity.position.floored().offset(3 * Math.sign(bot.entity.position.x - CENTRE), 0, 0);
    const location = place.offset(0, -1, 0);
    bot._client.write('block_place', { location, direction: 1, hand: 0, cursorX: 0.5, cursorY: 1, cursorZ: 0.5 });
    places.push(place);
  }
  for (const place of places) {
    await until(`all see stone at ${place}`, () => players.every(({ bot }) => bot.blockAt(place)?.type === STONE));
    await until(`the server has stone at ${place}`, async () => (await server.ask('blockType', place.toArray())) === STONE);
  }
}

async function crossBorders(clientProxy, players) {
  const from = clientProxy.events.length;
  const handoffs = () => clientProxy.events.slice(from).filter(({ event }) => event === 'handoff');
  players.forEach((player, index) => player.walk(index));
  await until('every bot has been served by two more matchers', () =>
    players.every(({ name }) => handoffs().filter(({ player }) => player === name).length >= 2),
  );
  assert.equal(new Set(handoffs().map(({ matcher }) => matcher)).size, 4);
}

/** Far beyond the subscription and back, while the others' steps are being published. */
async function teleport(server, traveller) {
  for (const x of [-3000, CENTRE]) {
    const place = new Vec3(x, GROUND, CENTRE);
    await server.ask('teleport', traveller.name, place.toArray());
    await until(`the traveller is at ${place}`, () => traveller.bot.entity.position.xzDistanceTo(place) < 2);
    await until('the traveller has ground to stand on', () => traveller.bot.blockAt(place));
  }
}

async function playTogether(cluster, server) {
  const { serverProxy, clientProxy, port } = await startBridge(cluster, 'squid', server.port);
  assert.equal(await ping(port), 'flying-squid behind VAST');
  passed('the server list shows the server');

  const players = await joinAll(port, 8);
  await viewsMatch(server, players);
  await chat(players);
  await build(server, players);
  passed('8 bots log in, chat and place blocks');

  const crowd = await savingDuring(serverProxy, () => crossBorders(clientProxy, players));
  assert.ok(crowd.saved >= 0.8, crowd.text);
  passed(`8 bots walk across borders: ${crowd.text}`);
  for (const player of players) player.stand();
  await viewsMatch(server, players);
  passed("every bot's view matches the server's");

  await streamsMatch(server, players);
  await players.pop().quit();
  await viewsMatch(server, players);
  passed('a bot that quits leaves the server and every view');

  players.slice(1).forEach((player, index) => player.walk(index));
  await teleport(server, players[0]);
  passed(`after a teleport, all streams are identical at both ends (${await streamsMatch(server, players)} packets)`);
  await Promise.all(players.map((player) => player.quit()));
}

async function playAmongCows(cluster, server) {
  const { serverProxy, port } = await startBridge(cluster, 'pasture', server.port);
  const players = await joinAll(port, 2);
  players.forEach((player, index) => player.walk(index));
  await server.ask('herd', 10);
  await until('the 2 bots see 12 entities', () => players.every(({ bot }) => Object.keys(bot.entities).length === 12));
  const pair = await savingDuring(serverProxy, () => sleep(8000));
  assert.ok(pair.saved >= 0.4, pair.text);
  passed(`2 bots and 10 cows walk: ${pair.text}`);
  await server.ask('restHerd');
  for (const player of players) player.stand();
  await viewsMatch(server, players);
  passed(`their views and streams match (${await streamsMatch(server, players)} packets)`);

  const stopping = Promise.resolve().then(() => serverProxy.stop());
  for (const reason of await Promise.all(players.map((player) => player.kickedBy(() => stopping)))) {
    assert.match(reason, /the server proxy has stopped/);
  }
  assert.equal(await stopping, 0);
  assert.match(await ping(port), /no server proxy is running/);
  passed('players and the server list are told when the server proxy is gone');
}

async function playAnotherVersion(cluster, server) {
  const { serverProxy, clientProxy, port } = await startBridge(cluster, 'newer', server.port);
  const players = [await Player.join(port, 'ann', '1.21.4'), await Player.join(port, 'bob', '1.21.4')];
  await chat(players);
  await streamsMatch(server, players);
  assert.equal((await serverProxy.next('report')).publications, 0);
  assert.match(serverProxy.log.join('\n'), /protocol 769, which passes through unshared/);
  const stopping = Promise.resolve().then(() => clientProxy.stop());
  for (const reason of await Promise.all(players.map((player) => player.kickedBy(() => stopping)))) {
    assert.match(reason, /the client proxy has stopped/);
  }
  passed('1.21.4 passes through unshared, and can read why it is disconnected');
}

async function meetOnlineMode(cluster, server) {
  const { port } = await startBridge(cluster, 'online', server.port);
  assert.match(await new Player(port, 'ann', '1.12.2').kickedBy(), /online mode.*set online-mode=false/);
  passed('an online-mode server ends the login with a reason');
}

const cluster = await startCluster();
for (const [play, settings] of [
  [playTogether, { version: '1.12.2' }],
  [playAmongCows, { version: '1.12.2' }],
  [playAnotherVersion, { version: '1.21.4' }],
  [meetOnlineMode, { version: '1.12.2', isOnline: true }],
]) {
  const server = await startServer(settings);
  await play(cluster, server);
  await server.stop('SIGKILL');
}
process.exit(0);
