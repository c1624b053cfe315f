// Drives test/interop/cmd/cri-bench, which times each call itself. Times are in milliseconds.
import { spawn } from 'node:child_process';
import { createInterface } from 'node:readline';
import { tool } from '../support/index.ts';

export interface PodOptions {
  hostNetwork?: boolean;
  annotations?: Record<string, string>;
  cdiDevices?: string[];
}

type Times = Record<'all' | 'run' | 'create' | 'start' | 'stop' | 'remove', number>;
type Answer = { id: number; error?: string; pod: string; times: Times };

export class Client {
  readonly #process;
  readonly #waiting = new Map<number, (answer: Pick<Answer, 'error'>) => void>();
  #lastId = 0;

  constructor(socket: string) {
    this.#process = spawn(tool('cri-bench'), [socket], { stdio: ['pipe', 'pipe', 'inherit'] });
    createInterface(this.#process.stdout).on('line', (line) => {
      const answer: Answer = JSON.parse(line);
      this.#waiting.get(answer.id)?.(answer);
    });
    this.#process.on('close', () => {
      for (const settle of this.#waiting.values()) settle({ error: 'cri-bench ended' });
    });
  }

  get pid(): number | undefined {
    return this.#process.pid;
  }

  async #call(verb: string, fields: object): Promise<Answer> {
    const id = ++this.#lastId;
    this.#process.stdin.write(`${JSON.stringify({ id, verb, ...fields })}\n`);
    const answer = await new Promise<Pick<Answer, 'error'>>((settle) => this.#waiting.set(id, settle));
    this.#waiting.delete(id);
    if (answer.error) throw new Error(`${verb}: ${answer.error}`);
    return answer as Answer;
  }

  async pull(image: string): Promise<number> {
    return (await this.#call('pull', { image })).times.all;
  }

  async removeImage(image: string): Promise<void> {
    await this.#call('removeImage', { image });
  }

  async runPod(options: PodOptions = {}): Promise<{ pod: string; run: number }> {
    const { pod, times } = await this.#call('runPod', options);
    return { pod, run: times.run };
  }

  /** Creates and starts a container that sleeps. */
  async runContainer(pod: string, image: string, options: PodOptions = {}) {
    const { create, start } = (await this.#call('runContainer', { pod, image, ...options })).times;
    return { create, start };
  }

  /** A pod with one container. */
  async up(image: string, options: PodOptions = {}) {
    const { pod, run } = await this.runPod(options);
    const { create, start } = await this.runContainer(pod, image, options);
    return { pod, run, create, start, up: run + create + start };
  }

  async down(pod: string) {
    const { stop, remove } = (await this.#call('removePod', { pod })).times;
    return { stop, remove, down: stop + remove };
  }

  /** Waits for CRI to answer, and fails unless this many containers are running. */
  async awaitRunning(count: number): Promise<number> {
    return (await this.#call('awaitRunning', { count })).times.all;
  }

  close(): void {
    this.#process.stdin.end();
  }
}
