// Starts the programs under test, and ends them with this one.

import { fork, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { setTimeout as sleep } from 'node:timers/promises';

/** Far more than any step takes, for a machine that is very busy. */
const PATIENCE_MS = 60_000;
const scratch = mkdtempSync(join(tmpdir(), 'vast-minecraft-'));
/** @type {Program[]} */
const programs = [];

process.on('exit', (status) => {
  for (const { child, name, log } of programs) {
    child.kill('SIGKILL');
    if (status !== 0) console.error(`--- ${name}\n${log.slice(-30).join('\n')}`);
  }
  rmSync(scratch, { recursive: true, force: true });
});
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

/**
 * Polls until `probe` gives something truthy without throwing.
 * @template T
 * @param {string} what
 * @param {() => T | Promise<T>} probe
 * @returns {Promise<T>}
 */
export async function until(what, probe) {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    let cause;
    try {
      const found = await probe();
      if (found) return found;
    } catch (error) {
      cause = error;
    }
    if (performance.now() > deadline) throw new Error(`timed out waiting until ${what}`, { cause });
    await sleep(25);
  }
}

/** A child process. It is a fault for it to end unasked. */
class Program {
  /** @type {string[]} */
  log = [];
  /** @type {Record<string, any>[]} */
  events = [];
  #isStopping = false;

  /**
   * @param {string} name
   * @param {import('node:child_process').ChildProcess} child
   */
  constructor(name, child) {
    this.name = name;
    this.child = child;
    programs.push(this);
    createInterface(child.stderr).on('line', (line) => this.log.push(line));
    if (child.stdout) createInterface(child.stdout).on('line', (line) => this.events.push(JSON.parse(line)));
    child.on('close', (status, signal) => {
      if (!this.#isStopping) throw new Error(`${name} ended with ${status ?? signal}`);
    });
  }

  /** The next event of this kind, from the event numbered `from` on. */
  next(kind, from = this.events.length) {
    return until(`${this.name} says ${kind}`, () => this.events.slice(from).find(({ event }) => event === kind));
  }

  /** Asks it to stop, and gives its exit status. */
  async stop(signal = 'SIGTERM') {
    this.#isStopping = true;
    this.child.kill(signal);
    return (await once(this.child, 'close'))[0];
  }
}

async function start(name, binary, args, variables = {}) {
  // A runtime folder of its own keeps `vast dev` from announcing itself to the user's commands.
  const env = { XDG_RUNTIME_DIR: scratch, HOME: scratch, TMPDIR: scratch, ...variables };
  const program = new Program(name, spawn(binary, [...args, '--json'], { env, stdio: ['ignore', 'pipe', 'pipe'] }));
  return Object.assign(program, { ready: await program.next('ready', 0) });
}

/** Four matchers whose borders cross at (500, 500), and stay there. */
export function startCluster() {
  const places = ['--listen', '127.0.0.1:0', '--admin', '127.0.0.1:0'];
  // A process that the test machine starves is not one that has crashed.
  const patience = ['--failure-timeout', '20s', '--client-timeout', '20s'];
  return start('vast dev', process.env.VAST_BIN, ['dev', '--matchers', '4', '--balance', 'false', ...places, ...patience]);
}

/** Both proxies, for the Minecraft server at `serverPort`. */
export async function startBridge(cluster, world, serverPort) {
  const proxy = (side, ...args) =>
    start(`${side} proxy of ${world}`, process.env.VAST_MINECRAFT_BIN, [side, '--world', world, ...args], {
      VAST_TICKET: cluster.ready.ticket,
    });
  const [serverProxy, clientProxy] = await Promise.all([
    proxy('server', '--server', `127.0.0.1:${serverPort}`, '--report-interval', '100ms'),
    proxy('client', '--listen', '127.0.0.1:0'),
  ]);
  return { serverProxy, clientProxy, port: Number(clientProxy.ready.listen.split(':').pop()) };
}

/**
 * flying-squid, in a process of its own. `ask` calls one of the commands in squid.js.
 * @param {{ version: string, isOnline?: boolean }} settings
 */
export async function startServer(settings) {
  const options = { cwd: scratch, serialization: 'advanced', stdio: ['ignore', 'ignore', 'pipe', 'ipc'] };
  const child = fork(new URL('squid.js', import.meta.url), [JSON.stringify(settings)], options);
  const program = new Program(`flying-squid ${settings.version}`, child);
  const [port] = await once(child, 'message');
  const waiting = [];
  child.on('message', ({ answer }) => waiting.shift()(answer));
  const ask = (...command) =>
    new Promise((resolve) => {
      waiting.push(resolve);
      child.send(command);
    });
  return Object.assign(program, { port, ask });
}

/** The share of packets that the server proxy saved while `work` ran. */
export async function savingDuring(serverProxy, work) {
  const before = await serverProxy.next('report');
  await work();
  const after = await serverProxy.next('report');
  const rise = (field) => after[field] - before[field];
  const saved = 1 - rise('messages') / rise('packets');
  const bytes = `${rise('packet_bytes')} bytes as ${rise('message_bytes')}`;
  const text = `${(100 * saved).toFixed(1)}% saved (${rise('packets')} packets left as ${rise('messages')} messages, ${bytes})`;
  return { saved, text };
}
