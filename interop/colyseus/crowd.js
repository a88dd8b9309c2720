// Starts server.js, joins a crowd to its room, and measures. As in `vast load battle`, a sample of the
// clients decodes what it gets, and the others only read their sockets.
import { execFileSync, spawn } from 'node:child_process';
import { subscribe } from 'node:diagnostics_channel';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';

import { Client } from '@colyseus/sdk';

import { Walker } from './walker.js';

const JUDGED_MAX = 10;
const WARM_UP_MS = 4000;
const JOIN_MS_MAX = 180_000;
/** Finding an update's time costs the crowd CPU, so only one in so many is timed. */
const TIMED_EVERY = 7;

function fail(why) {
  console.error(why);
  process.exit(1);
}

async function startServer(settings, cpu) {
  const node = [process.execPath, `${import.meta.dirname}/server.js`, JSON.stringify(settings)];
  const [program, ...rest] = cpu === undefined ? node : ['taskset', '-c', cpu, ...node];
  const server = spawn(program, rest, { stdio: ['ignore', 2, 2, 'ipc'] });
  server.on('exit', () => fail('the server stopped'));
  process.on('exit', () => server.kill('SIGKILL'));
  const [port] = await once(server, 'message');
  return { pid: server.pid, port };
}

/** Counts the changes of position that one client sees. */
function judge(me, room, walkers, tally) {
  const seen = walkers.map(({ x, y }) => ({ x, y }));
  room.onStateChange((state) => {
    const now = performance.now();
    state.players?.forEach(({ x, y }, key) => {
      const id = Number(key);
      if (id === me.id || (seen[id].x === x && seen[id].y === y)) return;
      seen[id].x = x;
      seen[id].y = y;
      // One too old to be found counts as endlessly late.
      if (++tally.updates % TIMED_EVERY === 0) tally.latencies.push(now - (walkers[id].dueAt(x, y) ?? -Infinity));
    });
  });
}

function cpuSeconds(pid) {
  const fields = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ')[1].split(' ');
  return (Number(fields[11]) + Number(fields[12])) / 100;
}

const { values: flags } = parseArgs({
  options: {
    clients: { type: 'string', default: '500' },
    seconds: { type: 'string', default: '10' },
    floats: { type: 'boolean', default: false },
    cpu: { type: 'string' },
    'server-cpu': { type: 'string' },
  },
});
const clients = Number(flags.clients);
const windowMs = Number(flags.seconds) * 1000;
if (!(Number.isInteger(clients) && clients > 1 && windowMs > 0)) fail('give at least 2 --clients, and --seconds over 0');
setTimeout(fail, JOIN_MS_MAX + WARM_UP_MS + windowMs, 'timed out');

const server = await startServer({ clients, floats: flags.floats }, flags['server-cpu']);
if (flags.cpu !== undefined) execFileSync('taskset', ['-a', '-p', '-c', flags.cpu, String(process.pid)]);

const sockets = [];
subscribe('net.client.socket', ({ socket }) => sockets.push(socket));
const sdk = new Client(`http://127.0.0.1:${server.port}`);
const walkers = Array.from({ length: clients }, (_, id) => new Walker(id));
const judged = Math.min(clients, JUDGED_MAX);
const tally = { updates: 0, latencies: [] };
const rooms = [];
for (const me of walkers) {
  const room = await sdk.joinOrCreate('battle', { id: me.id, x: me.x, y: me.y, heading: me.heading });
  rooms.push(room);
  if (room.roomId !== rooms[0].roomId) fail('the crowd was split between rooms');
  if (me.id < judged) judge(me, room, walkers, tally);
  else room.connection.transport.ws.onmessage = null;
}
for (const me of walkers) me.walk((message) => rooms[me.id].sendBytes(0, message));

const meters = () => [
  performance.now() / 1000,
  cpuSeconds(server.pid),
  cpuSeconds('self'),
  sockets.reduce((sum, socket) => sum + socket.bytesRead, 0),
  walkers.reduce((sum, walker) => sum + walker.moves, 0),
  tally.updates,
];
await sleep(WARM_UP_MS);
tally.latencies = [];
const before = meters();
await sleep(windowMs);
const [seconds, serverCpu, crowdCpu, bytes, moves, updates] = meters().map((after, index) => after - before[index]);

const delivered = (updates * clients) / judged;
const latencies = Float64Array.from(tally.latencies).sort();
const latency = (share) => latencies[Math.floor(latencies.length * share)] ?? null;
// The names are those of `vast load --json`. Bytes are without TCP and IP headers.
const report = {
  target: 'colyseus',
  clients,
  judged_clients: judged,
  delivered_per_second: delivered / seconds,
  delivery_ratio: delivered / (moves * (clients - 1)),
  latency_ms: { p50: latency(0.5), p99: latency(0.99) },
  downstream_bytes_per_delivery: bytes / delivered,
  client_bytes_per_second: bytes / clients / seconds,
  server: { cpu_cores: serverCpu / seconds, nanoseconds_per_delivery: (serverCpu / delivered) * 1e9 },
  generator: { busy: crowdCpu / seconds },
};
console.log(JSON.stringify(report));
process.exit(0);
