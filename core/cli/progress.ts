import type { BlobProgress } from '../../proto/gen/davit.ts';
import { printable } from '../terminal/output.ts';
import { formatSize, shortId } from './format.ts';

const BAR_WIDTH = 24;
const ERASE_BELOW = '\x1b[J';

function bar({ digest, phase, bytes, totalBytes }: BlobProgress): string {
  const share = totalBytes > 0n ? Math.min(1, Number(bytes) / Number(totalBytes)) : 0;
  const filled = '='.repeat(Math.floor(share * BAR_WIDTH)).padEnd(BAR_WIDTH);
  const amount = `${formatSize(Number(bytes))} / ${formatSize(Number(totalBytes))}`;
  return printable(`${shortId(digest)}  ${phase.padEnd(11)}  [${filled}]  ${amount}`);
}

export function canDrawBars(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY === true && process.env.TERM !== 'dumb';
}

/** Turns a pull's events into text: a bar for each blob on a terminal, else a line for each change of phase. */
export class ProgressView {
  readonly #terminal: { columns: number; rows: number } | undefined;
  readonly #blobs = new Map<string, BlobProgress>();
  #linesDrawn = 0;

  constructor(terminal?: { columns: number; rows: number }) {
    this.#terminal = terminal;
  }

  /** What to write for this event. */
  update(blob: BlobProgress): string {
    const changed = this.#blobs.get(blob.digest)?.phase !== blob.phase;
    this.#blobs.set(blob.digest, blob);
    if (this.#terminal) return this.#redraw(this.#terminal.columns || 80, this.#terminal.rows || 24);
    const line = `${shortId(blob.digest)}  ${blob.phase}  ${formatSize(Number(blob.totalBytes))}`;
    return changed ? `${printable(line)}\n` : '';
  }

  // The cursor cannot go back over lines that wrapped or scrolled away, so the picture must fit the screen.
  #redraw(columns: number, rows: number): string {
    const blobs = [...this.#blobs.values()];
    const room = Math.max(1, rows - 1);
    const firstUnfinished = blobs.findIndex(({ bytes, totalBytes }) => bytes < totalBytes);
    const first = Math.min(
      firstUnfinished < 0 ? blobs.length : firstUnfinished,
      Math.max(0, blobs.length - room),
    );
    const lines = blobs.slice(first, first + room).map((blob) => `${bar(blob).slice(0, columns - 1)}\n`);
    const up = this.#linesDrawn > 0 ? `\x1b[${this.#linesDrawn}A` : '';
    this.#linesDrawn = lines.length;
    return `${up}\r${ERASE_BELOW}${lines.join('')}`;
  }
}
