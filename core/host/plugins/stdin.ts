// An NRI 0.1 plugin: one process for each call, with JSON on stdin and stdout.
import { codeOf, messageOf } from '../../base/errors.ts';
import { parseJson, stringifyJson } from '../../base/json.ts';
import { KeyedLock } from '../../base/locks.ts';
import { decodeText } from '../../base/text.ts';
import { type RunResult, run } from '../../linux/run.ts';
import { STDIN_STATES } from '../../nri/protocol.ts';
import { type Manifest, resolveManifest } from '../files/manifest.ts';
import { checkExecutable } from '../files/trust.ts';
import { microsecondsSince, oneLine, type PluginStatus, Statistics } from '../status.ts';
import { pluginEnvironment } from './environment.ts';
import { Output } from './output.ts';
import type { Surroundings } from './plugin.ts';
import { explainRunError, lastWords } from './process.ts';
import type { Failure, Outcome } from './session.ts';

export interface StdinResult {
  plugin: string;
  version: string;
  error: string;
  metadata?: unknown;
}

const OUTPUT_LIMIT = 1024 * 1024;
/** Exit codes above this stand for signals. */
const SIGNALLED = 128;

type Verdict = { reply: StdinResult } | Failure;

function parseResult(stdout: Buffer): Partial<Record<keyof StdinResult, unknown>> | undefined {
  try {
    const value = parseJson(decodeText(stdout, 'stdout'));
    return typeof value === 'object' && value !== null && !Array.isArray(value) ? value : undefined;
  } catch {
    return undefined;
  }
}

/** As upstream, a valid result counts for more than the exit code. */
function judge(name: string, { code, stdout, stderr }: RunResult): Verdict {
  const result = parseResult(stdout);
  if (result?.error) {
    const { error } = result;
    return { failure: 'refused', why: oneLine(typeof error === 'string' ? error : stringifyJson(error)) };
  }
  if (result) {
    const text = (value: unknown, otherwise: string): string =>
      typeof value === 'string' ? value : otherwise;
    const { plugin, version, metadata } = result;
    return { reply: { plugin: text(plugin, name), version: text(version, ''), error: '', metadata } };
  }
  const words = oneLine(lastWords(stderr.toString()) || stdout.toString());
  const what = code ? `it exited with code ${code}` : 'it must print one JSON object, such as {}';
  return { failure: code > SIGNALLED ? 'lost' : 'refused', why: words ? `${what}; it said: ${words}` : what };
}

export class StdinPlugin {
  readonly name: string;
  readonly statistics: Statistics = new Statistics();
  readonly output: Output = new Output();
  manifest: Manifest = resolveManifest();
  path: string | undefined;
  readonly #host: Surroundings;
  readonly #queue = new KeyedLock();

  constructor(host: Surroundings, name: string) {
    this.#host = host;
    this.name = name;
  }

  /** One at a time, as upstream's scripts expect. */
  invoke(request: { state: string; [field: string]: unknown }): Promise<Outcome<StdinResult>> {
    return this.#queue.run('', async () => {
      const start = performance.now();
      const verdict = await this.#run(request);
      const microseconds = microsecondsSince(start);
      this.statistics.record(request.state, microseconds, 'why' in verdict ? verdict.why : undefined);
      return { ...verdict, microseconds };
    });
  }

  status(): PluginStatus {
    const obstacle = this.#obstacle();
    const summary = this.statistics.summary();
    const state = !this.manifest.enabled ? 'disabled' : obstacle ? 'refused' : 'ready';
    const lastError = obstacle ?? summary.lastError;
    return {
      name: this.name,
      index: '',
      kind: 'stdin',
      state,
      events: [...STDIN_STATES],
      ...summary,
      lastError,
    };
  }

  #obstacle(): string | undefined {
    if (!this.path) return `there is no executable ${this.name} in ${this.#host.paths.nriBinDirs[0]}`;
    try {
      checkExecutable(this.path);
      return undefined;
    } catch (error) {
      return oneLine(messageOf(error));
    }
  }

  async #run(request: object): Promise<Verdict> {
    const obstacle = this.#obstacle();
    if (obstacle) return { failure: 'lost', why: obstacle };
    try {
      const result = await run({
        path: this.path as string,
        args: ['invoke'],
        env: { ...process.env, ...pluginEnvironment(this.#host.paths) } as Record<string, string>,
        cwd: '/',
        input: `${stringifyJson(request)}\n`,
        timeoutMs: this.manifest.timeoutMs ?? this.#host.timeouts.stdin,
        outputLimit: OUTPUT_LIMIT,
        keepStderr: (stderr) => this.output.append(stderr),
      });
      return judge(this.name, result);
    } catch (error) {
      const code = codeOf(error);
      const failure =
        code === 'DeadlineExceeded' ? 'late' : code === 'ResourceExhausted' ? 'refused' : 'lost';
      return { failure, why: oneLine(explainRunError(error)) };
    }
  }
}
