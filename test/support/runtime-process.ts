import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, mkdirSync, openSync, readFileSync, renameSync } from 'node:fs';
import { connect } from 'node:net';
import { dirname, join } from 'node:path';
import { eventually, type Result, type RunOptions, run } from './process.ts';
import { scratch, tool, writeFile } from './tools.ts';

export interface RuntimeOptions {
  /** A new scratch folder unless given. */
  prefix?: string;
  /** Path under the prefix to content, written before the start. */
  files?: Record<string, string>;
  /** File name in opt/nri/bin to the executable copied there before the start. */
  plugins?: Record<string, string>;
  /** Added to the daemon's environment. */
  env?: NodeJS.ProcessEnv;
}

/** What davit's daemon and containerd have in common: a process under a prefix of its own, and its clients. */
export abstract class RuntimeProcess {
  readonly prefix: string;
  abstract readonly socket: string;
  readonly nriSocket: string;
  readonly #logFile: string;
  readonly #env: NodeJS.ProcessEnv | undefined;
  #process: ChildProcess | undefined;

  constructor({ prefix = scratch(), files = {}, plugins = {}, env }: RuntimeOptions) {
    this.prefix = prefix;
    this.nriSocket = this.path('var/run/nri/nri.sock');
    this.#logFile = writeFile(`${prefix}.log`, '');
    this.#env = env;
    for (const [path, content] of Object.entries(files)) this.write(path, content);
    for (const [name, executable] of Object.entries(plugins)) this.installPlugin(name, executable);
  }

  protected abstract commandLine(): [string, ...string[]];

  /** Undefined unless the daemon is running. */
  get pid(): number | undefined {
    return this.#process?.exitCode === null && !this.#process.signalCode ? this.#process.pid : undefined;
  }

  path(...parts: string[]): string {
    return join(this.prefix, ...parts);
  }

  /** Puts a whole file under the prefix in one step, and returns its path. `#!` makes it executable. */
  write(path: string, content: string | Uint8Array, mode?: number): string {
    const target = this.path(path);
    mkdirSync(dirname(target), { recursive: true, mode: 0o755 });
    renameSync(writeFile(`${this.prefix}.partial`, content, mode), target);
    return target;
  }

  /** Copies an executable to opt/nri/bin/NAME. */
  installPlugin(name: string, executable: string): string {
    return this.write(join('opt/nri/bin', name), readFileSync(executable), 0o755);
  }

  /** What the daemon has written, over all its starts. */
  log(): string {
    return readFileSync(this.#logFile, 'utf8');
  }

  /** Resolves once the socket accepts a connection; rejects with the log if the daemon exits first. */
  async start(): Promise<void> {
    const [file, ...args] = this.commandLine();
    const log = openSync(this.#logFile, 'a');
    this.#process = spawn(file, args, {
      stdio: ['ignore', log, log],
      env: { ...process.env, ...this.#env },
    });
    this.#process.unref();
    closeSync(log);
    await eventually(async () => {
      if (!this.pid) return;
      const connection = connect(this.socket);
      await once(connection, 'connect');
      connection.destroy();
    });
    if (!this.pid) throw new Error(`the daemon exited as it started\n${this.log()}`);
  }

  /** Signals the daemon, waits for it and returns its exit code. */
  async stop(signal: NodeJS.Signals = 'SIGTERM'): Promise<number | null> {
    if (this.pid) this.#process?.kill(signal);
    await eventually(() => this.pid === undefined);
    return this.#process?.exitCode ?? null;
  }

  async restart(signal: NodeJS.Signals = 'SIGTERM'): Promise<void> {
    await this.stop(signal);
    await this.start();
  }

  crictl(args: string[], options?: RunOptions): Promise<Result> {
    const endpoint = `unix://${this.socket}`;
    const config = writeFile(`${this.prefix}.crictl.yaml`, '');
    const flags = ['--config', config, '-r', endpoint, '-i', endpoint, '--timeout', '60s'];
    return run(tool('crictl'), [...flags, ...args], options);
  }

  ctr(args: string[], options?: RunOptions): Promise<Result> {
    return run(tool('ctr'), ['--address', this.socket, ...args], options);
  }
}
