export interface TerminalSize {
  columns: number;
  rows: number;
}

const TEXT_LIMIT = 256;

const isDimension = (value: unknown): value is number =>
  typeof value === 'number' && value === (value & 0xffff);

function parseSize(text: string): TerminalSize | undefined {
  try {
    // Go matches field names in any case, and clients rely on it.
    const { width, height } = JSON.parse(text.toLowerCase());
    return isDimension(width) && isDimension(height) ? { columns: width, rows: height } : undefined;
  } catch {
    return undefined;
  }
}

/** Reads `{"Width":80,"Height":24}` objects, however they are split. Anything else is passed over. */
export async function* terminalSizes(input: AsyncIterable<Buffer>): AsyncGenerator<TerminalSize> {
  let rest = '';
  for await (const data of input) {
    // Only the newest sizes matter, so a flood costs nothing.
    const objects = (rest + data.subarray(-TEXT_LIMIT).toString('latin1')).split('}');
    rest = (objects.pop() ?? '').slice(-TEXT_LIMIT);
    for (const text of objects) {
      const size = parseSize(`${text.slice(Math.max(0, text.lastIndexOf('{')))}}`);
      if (size) yield size;
    }
  }
}
