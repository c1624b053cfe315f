import type { Stdio } from '../records.ts';

export interface Ending {
  code: number;
  finishedAt: bigint;
}

export interface ProcessStatus {
  state: 'created' | 'running' | 'paused' | 'stopped';
  pid: number;
  stdio: Stdio;
  ending?: Ending | undefined;
}

/** A task's first process, or one added to it. */
export interface TaskProcess {
  status(): ProcessStatus;
  start(): Promise<void>;
  /** Resolves once it has ended and its output has been handed over. */
  wait(): Promise<Ending>;
  kill(signal: number): void;
  resize(columns: number, rows: number): void;
  endInput(): void;
}
