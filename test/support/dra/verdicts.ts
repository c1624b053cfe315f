import { execFileSync } from 'node:child_process';
import { allocate } from '../../../plugins/dra/allocator/index.ts';

/** What the dra-oracle program at `path` prints for the inputs. */
export function askOracle(path, mode, inputs) {
  const input = inputs.map((one) => JSON.stringify(one)).join('\n');
  const lines = execFileSync(path, [mode], { input, encoding: 'utf8', stdio: 'pipe', maxBuffer: 2 ** 29 });
  return lines
    .trim()
    .split('\n')
    .map((line) => JSON.parse(line));
}

/** Our answer, in the oracle's form. A crash is no verdict. */
export function ourVerdict(input) {
  try {
    const { results, unfit } = allocate(input);
    return results ? { verdict: 'fit', results } : { verdict: 'unfit', unfit };
  } catch (error) {
    if (error.name !== 'DavitError') throw error;
    return { verdict: 'error', error: error.message };
  }
}
