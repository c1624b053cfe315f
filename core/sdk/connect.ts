import type { Duplex } from 'node:stream';
import { setTimeout as sleep } from 'node:timers/promises';
import * as nri from '../../proto/gen/nri.ts';
import { codeOf, messageOf } from '../base/errors.ts';
import { NRI_VERSION, PLUGIN_STREAM, RUNTIME_STREAM } from '../nri/protocol.ts';
import { TtrpcClient } from '../ttrpc/client.ts';
import { Multiplexer } from '../ttrpc/mux.ts';
import { serveTtrpc } from '../ttrpc/server.ts';
import { implement } from '../ttrpc/service.ts';
import { dialUnix } from '../ttrpc/unix-socket.ts';
import type { Plugin } from './plugin.ts';
import { Session } from './session.ts';

const FIRST_RETRY_MS = 50;
const LONGEST_RETRY_MS = 2000;

export interface ConnectOptions<Config> {
  name: string;
  index: string;
  /** Used in place of the config that the runtime sends. */
  config?: Config;
  /** Hangs up. */
  signal: AbortSignal;
  log(message: string): void;
}

/** Registers and answers calls until the socket closes. */
export async function serveConnection<Config>(
  plugin: Plugin<Config>,
  socket: Duplex,
  { name, index, config, signal }: ConnectOptions<Config>,
): Promise<void> {
  const closed = new Promise((resolve) => socket.once('close', resolve));
  const mux = new Multiplexer(socket);
  const runtime = new TtrpcClient(mux.open(RUNTIME_STREAM)).service(nri.RuntimeService);
  const session = new Session(plugin, runtime, config);
  serveTtrpc(mux.open(PLUGIN_STREAM), [
    implement(nri.PluginService, session.handlers()),
    ...session.provided(),
  ]);
  const hangUp = (): void => mux.close();
  signal.addEventListener('abort', hangUp);
  try {
    await runtime.registerPlugin({ pluginName: name, pluginIdx: index, nriVersion: NRI_VERSION }, { signal });
    await closed;
  } catch (error) {
    if (!signal.aborted) throw error;
  } finally {
    signal.removeEventListener('abort', hangUp);
    hangUp();
    await session.end();
  }
}

/** Keeps a connection to `path` until the signal is aborted. Throws only when trying again cannot help. */
export async function stayConnected<Config>(
  plugin: Plugin<Config>,
  path: string,
  options: ConnectOptions<Config>,
): Promise<void> {
  const { signal, log } = options;
  let delayMs = FIRST_RETRY_MS;
  let reported = '';
  while (!signal.aborted) {
    const began = performance.now();
    let problem = `the connection to ${path} closed`;
    try {
      await serveConnection(plugin, await dialUnix(path), options);
    } catch (error) {
      if (['InvalidArgument', 'PermissionDenied'].includes(codeOf(error))) throw error;
      problem = messageOf(error);
    }
    if (signal.aborted) return;
    const wasHealthy = performance.now() - began > LONGEST_RETRY_MS;
    if (wasHealthy || problem !== reported) log(`${problem}; trying again`);
    reported = problem;
    delayMs = wasHealthy ? FIRST_RETRY_MS : Math.min(delayMs * 2, LONGEST_RETRY_MS);
    await sleep(delayMs, undefined, { signal }).catch(() => {});
  }
}
