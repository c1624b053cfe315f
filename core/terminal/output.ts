import { messageOf } from '../base/errors.ts';

/** What a shell shows for a command that SIGPIPE ended. */
export const BROKEN_PIPE_CODE = 141;

export type StreamName = 'stdout' | 'stderr';

/** Control characters, line separators and the marks that reorder text. */
const UNSAFE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

const ignore = (): void => {};

/** Resolves once the data is written, so awaiting it gives back-pressure. Rejects with EPIPE if nobody reads. */
export function write(name: StreamName, data: string | Uint8Array): Promise<void> {
  const stream = process[name];
  // The callback gets the error too; without a listener it would also end the process.
  stream.off('error', ignore).on('error', ignore);
  return new Promise((resolve, reject) => stream.write(data, (error) => (error ? reject(error) : resolve())));
}

export async function print(lines: string[]): Promise<void> {
  if (lines.length > 0) await write('stdout', `${lines.join('\n')}\n`);
}

/** Text from elsewhere as one line that a terminal only displays. The escapes are JSON's. */
export function printable(text: string): string {
  return text.replace(UNSAFE, (character) =>
    character === '\n' ? '\\n' : `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** Tells the user of a failure, in one line. */
export function report(error: unknown): Promise<void> {
  return write('stderr', `davit: ${printable(messageOf(error).trim())}\n`).catch(ignore);
}
