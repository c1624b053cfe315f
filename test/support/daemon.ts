import { type ChildProcess, spawn } from 'node:child_process';
import { join } from 'node:path';
import { type Result, type RunOptions, run } from './process.ts';
import { type RuntimeOptions, RuntimeProcess } from './runtime-process.ts';
import { checkout } from './tools.ts';

export interface DaemonOptions extends RuntimeOptions {
  /** The text of config.toml. */
  config?: string;
  /** The `davit` command, if not this checkout's. */
  command?: [string, ...string[]];
}

/** The defaults give a plugin seconds, which a busy machine can use up. A test's own [nri] table stands. */
export function withPatience({ config = '', ...options }: DaemonOptions = {}): DaemonOptions {
  if (config.includes('[nri')) return { ...options, config };
  const keys = ['plugin_request', 'plugin_registration', 'plugin_wait', 'stdin_plugin'];
  const table = keys.map((key) => `${key}_timeout = "30s"\n`).join('');
  return { ...options, config: `${config}\n[nri]\n${table}` };
}

/** A daemon under a prefix of its own, and its clients. */
export class Daemon extends RuntimeProcess {
  readonly socket: string = this.path('run/davit/davit.sock');
  readonly #command: [string, ...string[]];

  constructor({ config, command, ...options }: DaemonOptions = {}) {
    super(options);
    this.#command = command ?? [process.execPath, join(checkout, 'dist/davit.js')];
    if (config !== undefined) this.write('etc/davit/config.toml', config);
  }

  protected commandLine(): [string, ...string[]] {
    return [...this.#command, 'daemon', '--prefix', this.prefix];
  }

  davit(args: string[], options: RunOptions = {}): Promise<Result> {
    const [file, ...leading] = this.#command;
    return run(file, [...leading, ...args], {
      ...options,
      env: { DAVIT_PREFIX: this.prefix, ...options.env },
    });
  }

  /** Starts the CLI and leaves it running, for tests that stream to it or signal it. */
  spawnDavit(args: string[]): ChildProcess {
    const [file, ...leading] = this.#command;
    return spawn(file, [...leading, ...args], { env: { ...process.env, DAVIT_PREFIX: this.prefix } });
  }
}

/** Starts a daemon; a patient one, if it is given plugins or files. */
export async function startDaemon(options?: DaemonOptions): Promise<Daemon> {
  const daemon = new Daemon(options?.plugins || options?.files ? withPatience(options) : options);
  await daemon.start();
  return daemon;
}
