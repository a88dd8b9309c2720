// Measures the latency that the bridge adds: the same crowd plays directly, then through VAST.

import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { joinAll } from './bots.js';
import { savingDuring, startBridge, startCluster, startServer } from './processes.js';
import { clockMs, delaysMs } from './tap.js';

const WARM_UP_MS = 2000;

const options = { bots: { type: 'string', default: '40' }, seconds: { type: 'string', default: '10' } };
const { values } = parseArgs({ options });
const [bots, seconds] = [Number(values.bots), Number(values.seconds)];
if (!(Number.isInteger(bots) && bots >= 2 && bots <= 200 && seconds > 0)) {
  console.error('--bots must be from 2 to 200, and --seconds above 0');
  process.exit(2);
}

/** @param {number[][]} delays */
function summarise(delays) {
  const sorted = Float64Array.from(delays.flat()).sort();
  const at = (share) => sorted[Math.floor(share * (sorted.length - 1))];
  return { perSecond: sorted.length / seconds, p50: at(0.5), p99: at(0.99) };
}

/** The CPU time of each process so far. Only Linux tells it. */
function cpuSeconds(pids) {
  if (process.platform !== 'linux') return [];
  return Object.entries(pids).map(([name, pid]) => {
    const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').pop().split(' ').slice(11, 13);
    return { name, used: (Number(user) + Number(system)) / 100 };
  });
}

async function measure(isBridged) {
  const server = await startServer({ version: '1.12.2' });
  const cluster = isBridged && (await startCluster());
  const bridge = isBridged && (await startBridge(cluster, 'squid', server.port));
  const pids = { 'flying-squid': server.child.pid, bots: process.pid };
  if (isBridged) {
    pids.cluster = cluster.child.pid;
    pids['server proxy'] = bridge.serverProxy.child.pid;
    pids['client proxy'] = bridge.clientProxy.child.pid;
  }
  const players = await joinAll((bridge || server).port, bots);
  players.forEach((player, index) => player.walk(index));
  await sleep(WARM_UP_MS);
  const [fromMs, cpuBefore] = [clockMs(), cpuSeconds(pids)];
  const play = () => sleep(seconds * 1000);
  const saving = await (bridge ? savingDuring(bridge.serverProxy, play) : play());
  const cores = (used, index) => ((1000 * (used - cpuBefore[index].used)) / (clockMs() - fromMs)).toFixed(2);
  const load = cpuSeconds(pids).map(({ name, used }, index) => `${name} ${cores(used, index)}`).join(', ');
  for (const player of players) player.stand();

  const streams = [];
  for (const player of players) streams.push(await player.compareStreams(server));
  const stopping = Promise.resolve().then(() => server.stop('SIGKILL'));
  await Promise.all(players.map((player) => player.kickedBy(() => stopping)));
  const direction = (name) =>
    summarise(streams.map(({ [name]: { written, read } }) => delaysMs(written, read, fromMs, fromMs + seconds * 1000)));
  return { down: direction('down'), up: direction('up'), saving, load };
}

const direct = await measure(false);
const bridged = await measure(true);
console.log(`${bots} bots in sight of each other for ${seconds} s; milliseconds from a socket's write to its read`);
const rounded = ({ perSecond, p50, p99 }) => ({
  ...(perSecond && { 'packets a second': Math.round(perSecond) }),
  p50: Number(p50.toFixed(2)),
  p99: Number(p99.toFixed(2)),
});
const rows = {};
for (const [name, label] of [['down', 'to players'], ['up', 'to the server']]) {
  rows[`${label}, direct`] = rounded(direct[name]);
  rows[`${label}, bridged`] = rounded(bridged[name]);
  rows[`${label}, added`] = rounded({ p50: bridged[name].p50 - direct[name].p50, p99: bridged[name].p99 - direct[name].p99 });
}
console.table(rows);
console.log(`cores used, direct:  ${direct.load}\ncores used, bridged: ${bridged.load}\n${bridged.saving.text}`);
process.exit(0);
