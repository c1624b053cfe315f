import type { TerminalSize } from '../../../proto/gen/davit.ts';

export function terminalSize(): TerminalSize | undefined {
  const screen = [process.stdout, process.stderr].find((stream) => stream.isTTY);
  return screen && { columns: screen.columns, rows: screen.rows };
}

export function onResize(listener: (size: TerminalSize | undefined) => void): void {
  const screen = [process.stdout, process.stderr].find((stream) => stream.isTTY);
  screen?.on('resize', () => listener(terminalSize()));
}

/** In raw mode every key, Ctrl-C included, goes to the container's terminal. */
export function setRawMode(raw: boolean): void {
  // A terminal that has hung up refuses, and its mode no longer matters.
  if (process.stdin.isTTY) process.stdin.once('error', () => {}).setRawMode(raw);
}
