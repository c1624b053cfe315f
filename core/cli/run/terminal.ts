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
export async function setRawMode(raw: boolean): Promise<void> {
  if (!process.stdin.isTTY) return;
  // A terminal that has hung up refuses, and its mode no longer matters.
  process.stdin.once('error', () => {}).setRawMode(raw);
  if (!raw) return;
  // Node's raw mode still turns LF into CR LF, which full-screen programs do not expect. Leaving it undoes this too.
  const { spawnSync } = await import('node:child_process');
  spawnSync('stty', ['-opost'], { stdio: ['inherit', 'ignore', 'ignore'] });
}
