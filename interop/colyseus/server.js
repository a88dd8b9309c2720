// One Colyseus room whose whole state goes to everyone as one shared patch, which is its fastest way.
// crowd.js starts it, is told its port, and ends it.
import { Room, Server } from '@colyseus/core';
import { Encoder, schema, t } from '@colyseus/schema';
import { WebSocketTransport } from '@colyseus/ws-transport';

import { MOVE_BYTES, SIDE, TICK_MS } from './walker.js';

const { clients, floats } = JSON.parse(process.argv[2]);
// Holds the whole state, so that it never has to grow.
Encoder.BUFFER_SIZE = 65536 + clients * 64;

// Sixteen bits are the fewest that keep the precisions of `battle`.
const coordinate = () => (floats ? t.float32() : t.quantized({ min: 0, max: SIDE }));
const heading = floats ? t.float32() : t.angle();
const Player = schema({ x: coordinate(), y: coordinate(), heading, state: t.float64() }, 'Player');
const World = schema({ players: t.map(Player) }, 'World');

class Battle extends Room {
  onCreate() {
    this.state = new World();
    this.patchRate = TICK_MS;
    this.onMessageBytes(0, ({ userData: player }, bytes) => {
      player.x = bytes.readFloatLE(0);
      player.y = bytes.readFloatLE(4);
      player.heading = bytes.readFloatLE(8);
      if (bytes.length > MOVE_BYTES) player.state = bytes.readDoubleLE(MOVE_BYTES);
    });
  }

  onJoin(client, { id, x, y, heading }) {
    client.userData = new Player({ x, y, heading, state: 0 });
    this.state.players.set(String(id), client.userData);
  }
}

process.on('disconnect', () => process.exit());
const transport = new WebSocketTransport({ pingInterval: 0 });
const server = new Server({ transport, greet: false, gracefullyShutdown: false });
server.define('battle', Battle);
await server.listen(0, '127.0.0.1');
process.send(transport.server.address().port);
