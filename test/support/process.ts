import { spawn } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { setTimeout } from 'node:timers/promises';

export interface RunOptions {
  input?: string | Uint8Array;
  /** Added to this process's environment. */
  env?: NodeJS.ProcessEnv;
  cwd?: string;
  /** In milliseconds; the command is then killed. */
  timeout?: number;
}

export interface Result {
  /** Null when a signal ended the command. */
  code: number | null;
  stdout: string;
  stderr: string;
}

/** Runs a command to its end. Rejects only when it cannot be started. */
export function run(command: string, args: string[] = [], options: RunOptions = {}): Promise<Result> {
  const { input, env, cwd, timeout = 300_000 } = options;
  const child = spawn(command, args, {
    cwd,
    timeout,
    killSignal: 'SIGKILL',
    env: { ...process.env, ...env },
  });
  const output = { stdout: '', stderr: '' };
  for (const stream of ['stdout', 'stderr'] as const) {
    child[stream].setEncoding('utf8').on('data', (text: string) => {
      output[stream] += text;
    });
  }
  // A command may exit without reading its input.
  child.stdin.on('error', () => {}).end(input);
  return new Promise((resolve, reject) => {
    child.on('error', reject).on('close', (code) => resolve({ code, ...output }));
  });
}

/** The trimmed output of a command that must succeed. */
export async function ok(running: Promise<Result>): Promise<string> {
  const { code, stdout, stderr } = await running;
  if (code !== 0) throw new Error(`the command ended with ${code ?? 'a signal'}\n${stderr}${stdout}`);
  return stdout.trim();
}

/** Repeats a check until it neither throws nor returns false, and gives its result or its last error. */
export async function eventually<T>(check: () => T | Promise<T>, timeout = 60_000): Promise<T> {
  const deadline = Date.now() + timeout;
  for (let pause = 10; ; pause = Math.min(pause * 1.5, 250)) {
    // A slow check may have looked too early, so only one that began after the deadline is the last.
    const isLast = Date.now() > deadline;
    try {
      const result = await check();
      if (result === false) throw new Error(`still false after ${timeout} ms: ${check}`);
      return result;
    } catch (error) {
      if (isLast) throw error;
    }
    await setTimeout(pause);
  }
}

/** Empty once the process has ended. */
export function commandLineOf(pid: number | string): string {
  try {
    return readFileSync(`/proc/${pid}/cmdline`, 'utf8');
  } catch {
    return '';
  }
}
