// Runs flying-squid on a flat world, and answers the driver's questions about it.

import squid from 'flying-squid';
import { Vec3 } from 'vec3';
import { CENTRE, GROUND, spawnPlace } from './field.js';
import { tapSocket } from './tap.js';

const COW = 92;
const TICK_MS = 50;

const { version, isOnline = false } = JSON.parse(process.argv[2]);
const server = squid.createMCServer({
  host: '127.0.0.1',
  port: 0,
  version,
  'online-mode': isOnline,
  motd: 'flying-squid behind VAST',
  'max-players': 200,
  'max-entities': 1000,
  'view-distance': 2,
  'player-list-text': { header: { text: '' }, footer: { text: '' } },
  generation: { name: 'superflat', options: {} },
  gameMode: 1,
  difficulty: 0,
  kickTimeout: 120_000,
  plugins: {},
  logging: false,
  noConsoleOutput: true,
});
process.on('disconnect', () => process.exit());

const connections = [];
server._server.on('connection', (client) => connections.push({ client, ...tapSocket(client.socket) }));

let spawned = 0;
server.getSpawnPoint = async () => spawnPlace(spawned++);

// flying-squid tells a newcomer nothing of who is there, and clients ignore players they do not know.
server.on('newPlayer', () => {
  // It defines this anew for each player.
  const tellOthers = server._sendPlayerList;
  server._sendPlayerList = (newcomer) => {
    tellOthers(newcomer);
    if (version !== '1.12.2') return;
    const data = server.players.map(({ uuid, username }) => ({ uuid, name: username, properties: [], gamemode: 1, ping: 0 }));
    newcomer._client.write('player_info', { action: 'add_player', data });
  };
});

let herding;

const commands = {
  entities: () => Object.values(server.entities).map(({ id, position }) => ({ id, position })),

  blockType: (place) => server.overworld.getBlockType(new Vec3(...place)),

  streams(username) {
    const { read, written } = connections.findLast(({ client }) => client.username === username);
    return { read: read.record(), written: written.record() };
  },

  async teleport(username, place) {
    const player = server.getPlayer(username);
    await player.teleport(new Vec3(...place));
    // It would wait for the player's next step, which a bot without ground does not take.
    await player.worldSendRestOfChunks();
  },

  /** Cows that walk in rings, a step each tick. Late ticks are made up for, as in Mojang's server. */
  herd(count) {
    const place = (cow, tick) => {
      const [angle, radius] = [cow + tick / 50, 10 + cow / 4];
      return new Vec3(CENTRE + radius * Math.cos(angle), GROUND, CENTRE + radius * Math.sin(angle));
    };
    const cows = Array.from({ length: count }, (_, cow) => server.spawnMob(COW, server.overworld, place(cow, 0)));
    // Without a size they are left alone by the server's physics.
    for (const cow of cows) cow.size = null;
    const startMs = performance.now();
    let tick = 0;
    herding = setInterval(async () => {
      while (tick < (performance.now() - startMs) / TICK_MS) {
        tick++;
        await Promise.all(cows.map((cow, index) => cow.sendPosition(place(index, tick), true)));
      }
    }, TICK_MS);
  },

  restHerd: () => clearInterval(herding),
};

// One at a time, so that answers keep the order of the questions.
let turn = Promise.resolve();
process.on('message', ([name, ...args]) => {
  turn = turn.then(async () => process.send({ answer: await commands[name](...args) }));
});
await server.waitForReady(60_000);
process.send(server.listeningPort);
