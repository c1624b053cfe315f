import { print, printable, report } from '../terminal/output.ts';

/** Does the work for each name and prints those that succeed; one failure does not stop the rest. */
export async function forEachName(
  names: string[],
  work: (name: string) => Promise<unknown>,
): Promise<number> {
  const results = await Promise.allSettled(names.map(work));
  for (const [index, result] of results.entries()) {
    if (result.status === 'rejected') await report(result.reason);
    else await print([printable(names[index] ?? '')]);
  }
  return results.some(({ status }) => status === 'rejected') ? 1 : 0;
}
