import { Socket } from 'node:net';
import { parseArgs } from 'node:util';
import { DavitError, messageOf } from '../base/errors.ts';
import { resolvePaths } from '../base/paths.ts';
import { readTextFile } from '../base/text.ts';
import { type ConnectOptions, serveConnection, stayConnected } from './connect.ts';
import { checkIdentity, DEFAULT_INDEX } from './identity.ts';
import type { Plugin } from './plugin.ts';
import { readConfig } from './session.ts';

const USAGE =
  'the flags are --socket-path PATH, --idx NN, --name NAME, --config FILE and --snapshotter-socket PATH';

type Flags = Partial<
  Record<'socket-path' | 'socket' | 'idx' | 'name' | 'config' | 'snapshotter-socket', string>
>;

function parseFlags(args: string[]): Flags {
  const text = { type: 'string' } as const;
  try {
    return parseArgs({
      // Go plugins take their flags with one dash.
      args: args.map((arg) => arg.replace(/^-(?=[a-z]{2})/, '--')),
      options: {
        'socket-path': text,
        socket: text,
        idx: text,
        name: text,
        config: text,
        'snapshotter-socket': text,
      },
    }).values;
  } catch (cause) {
    throw new DavitError('InvalidArgument', `${messageOf(cause).split(/\.\s/)[0]}; ${USAGE}`, { cause });
  }
}

async function serve<Config>(
  plugin: Plugin<Config>,
  args: string[],
  controls: Pick<ConnectOptions<Config>, 'signal' | 'log'>,
): Promise<void> {
  const { NRI_PLUGIN_NAME, NRI_PLUGIN_IDX, NRI_PLUGIN_SOCKET } = process.env;
  const flags = parseFlags(args);
  const name = flags.name ?? (NRI_PLUGIN_NAME || plugin.name);
  const index = flags.idx ?? (NRI_PLUGIN_IDX || plugin.index) ?? DEFAULT_INDEX;
  checkIdentity(name, index);
  const options = { ...controls, name, index };
  if (NRI_PLUGIN_SOCKET)
    return serveConnection(plugin, new Socket({ fd: Number(NRI_PLUGIN_SOCKET) }), options);

  // A runtime sends an external plugin no config, so a fault in it is known before connecting.
  const text = flags.config === undefined ? '' : readTextFile(flags.config);
  const config = await readConfig(plugin, text, flags.config ?? 'config (give one with --config FILE)');
  const proxySocket = flags['snapshotter-socket'];
  if (proxySocket !== undefined) {
    const { serveSnapshotterProxy } = await import('./provides/snapshotter-proxy.ts');
    return serveSnapshotterProxy(plugin, { path: proxySocket, config, signal: controls.signal });
  }
  const path = flags['socket-path'] ?? flags.socket ?? resolvePaths().nriSocket;
  return stayConnected(plugin, path, { ...options, config });
}

/**
 * Runs a plugin as this process, and exits when it is done: on SIGTERM or SIGINT, or with status 1 on an error.
 *
 * Launched by a runtime, it serves that runtime until it hangs up. Started by hand, it dials NRI's socket
 * (under `DAVIT_PREFIX`, if set) and reconnects whenever needed. It takes `--socket-path`, `--idx`, `--name` and
 * `--config`; a plugin with flags of its own passes the rest as `args`. With `--snapshotter-socket` it serves only
 * its snapshotters, to containerd.
 */
export async function runPlugin<Config>(
  plugin: Plugin<Config>,
  options: { args?: string[] } = {},
): Promise<never> {
  const command = process.env.DAVIT_COMMAND;
  if (command) {
    // What the command starts must not take itself for one.
    delete process.env.DAVIT_COMMAND;
    const { runCommand } = await import('./provides/commands.ts');
    process.exit(await runCommand(plugin, [command, ...process.argv.slice(2)]));
  }
  const stop = new AbortController();
  for (const name of ['SIGTERM', 'SIGINT']) process.once(name, () => stop.abort());
  const log = (message: string): void => console.error(`${plugin.name}: ${message}`);
  try {
    await serve(plugin, options.args ?? process.argv.slice(2), { signal: stop.signal, log });
  } catch (error) {
    log(messageOf(error));
    process.exit(1);
  }
  process.exit(0);
}
