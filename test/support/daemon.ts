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

/** Keys of the [nri] table. The defaults give a plugin seconds, which a busy machine can use up. */
export const PATIENCE: Record<string, string> = {
  plugin_registration_timeout: '30s',
  plugin_request_timeout: '30s',
  plugin_sync_timeout: '30s',
  plugin_wait_timeout: '30s',
  stdin_plugin_timeout: '30s',
};

/** The text of a config.toml, with each plugin timeout that it does not set itself raised. */
export function patient(config = ''): string {
  const missing = Object.entries(PATIENCE).filter(([key]) => !config.includes(key));
  const table = ['[nri]', ...missing.map(([key, time]) => `${key} = "${time}"`)].join('\n');
  return config.includes('[nri]') ? config.replace('[nri]', table) : `${config}\n${table}\n`;
}

export function withPatience(options: DaemonOptions = {}): DaemonOptions {
  return { ...options, config: patient(options.config) };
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

/** Starts a daemon that is patient with its plugins. */
export async function startDaemon(options?: DaemonOptions): Promise<Daemon> {
  const daemon = new Daemon(withPatience(options));
  await daemon.start();
  return daemon;
}
