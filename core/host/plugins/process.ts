import { closeSync } from 'node:fs';
import type { Socket } from 'node:net';
import { errnoOf, messageOf } from '../../base/errors.ts';
import type { Paths } from '../../base/paths.ts';
import { settlesWithin } from '../../base/time.ts';
import { killGroup } from '../../linux/process.ts';
import { pipe, socketPair, streamOf } from '../../linux/sockets.ts';
import { type Child, type Exit, spawn } from '../../linux/spawn.ts';
import type { Launchable } from '../files/discovery.ts';
import { checkExecutable } from '../files/trust.ts';
import { pluginEnvironment } from './environment.ts';
import type { Output } from './output.ts';

/** For the last words of a plugin whose pipe some other process holds open. */
const DRAIN_MS = 50;

const TAIL_BYTES = 8192;

/** How `env` quotes an interpreter whose name ends in a carriage return. */
const ENV_MET_CRLF = /^(\/usr\/bin\/)?env: .{1,80}(\\r['’]|\r')/m;

const HINTS: Record<string, string> = {
  ENOEXEC: 'it is half copied, or a script with no #! at its very start, as when saved with a BOM',
  ENOENT: 'check that its interpreter exists, and that its #! line has no Windows line ending',
};

/** The kernel's own words mislead here: a missing interpreter reads as a missing plugin. */
export function explainRunError(error: unknown): string {
  const hint = HINTS[errnoOf(error) ?? ''];
  return hint ? `${messageOf(error)}; ${hint}` : messageOf(error);
}

/** The last line, unless that only ends the report of Node, Go or env, which names the cause further up. */
export function lastWords(output: string): string {
  if (ENV_MET_CRLF.test(output)) return 'its #! line has a Windows line ending; save it with LF';
  const lines = output.trim().split('\n');
  const last = lines.at(-1) ?? '';
  const endsReport = /^Node\.js v\d|^\t.*\.go:\d+/.test(last);
  return (endsReport && lines.findLast((line) => /^(\w*Error\b|panic: )/.test(line))) || last;
}

export interface PluginProcess {
  pid: number;
  socket: Socket;
  exited: Promise<Exit>;
  /** Gives it `graceMs` to exit by itself, then kills it and what it started. Gives its last words. */
  end(graceMs: number): Promise<string>;
}

function spawnConnected(source: Launchable, paths: Paths): { child: Child; socket: number; printed: number } {
  const env = {
    ...pluginEnvironment(paths),
    NRI_PLUGIN_NAME: source.name,
    NRI_PLUGIN_IDX: source.index,
    NRI_PLUGIN_SOCKET: '3',
  };
  const [socket, theirSocket] = socketPair();
  const ours = [socket];
  const theirs = [theirSocket];
  try {
    const [printed, write] = pipe();
    ours.push(printed);
    theirs.push(write);
    const fds = ['null' as const, write, write, theirSocket];
    const child = spawn({ path: source.path, args: source.args, env, cwd: '/', fds, newSession: true });
    return { child, socket, printed };
  } catch (error) {
    for (const fd of ours) closeSync(fd);
    throw error;
  } finally {
    for (const fd of theirs) closeSync(fd);
  }
}

export function startProcess(source: Launchable, paths: Paths, output: Output): PluginProcess {
  if (source.kind === 'launched') checkExecutable(source.path);
  const { child, socket, printed } = spawnConnected(source, paths);
  let tail = Buffer.alloc(0);
  const reader = streamOf(printed).on('error', () => {});
  reader.on('data', (chunk: Buffer) => {
    tail = Buffer.concat([tail, chunk.subarray(-TAIL_BYTES)]).subarray(-TAIL_BYTES);
    output.append(chunk);
  });
  const drained = new Promise((resolve) => reader.once('close', resolve));
  const end = async (graceMs: number): Promise<string> => {
    await settlesWithin(child.exited, graceMs);
    // A session's leader cannot leave its group, so this reaches the plugin too.
    killGroup(child.pid);
    await child.exited;
    await settlesWithin(drained, DRAIN_MS);
    reader.destroy();
    return lastWords(tail.toString());
  };
  return { pid: child.pid, socket: streamOf(socket), exited: child.exited, end };
}
