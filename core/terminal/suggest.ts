/** Edits that turn one word into the other; swapping two neighbours is one. */
function distance(from: string, to: string): number {
  let older: number[] = [];
  let above = Array.from({ length: to.length + 1 }, (_, column) => column);
  const at = (row: number[], column: number): number => row[column] ?? Number.POSITIVE_INFINITY;
  for (let i = 0; i < from.length; i++) {
    const row = [i + 1];
    for (let j = 0; j < to.length; j++) {
      const swap = from[i] === to[j - 1] && from[i - 1] === to[j] ? [at(older, j - 1) + 1] : [];
      row.push(
        Math.min(at(row, j) + 1, at(above, j + 1) + 1, at(above, j) + Number(from[i] !== to[j]), ...swap),
      );
    }
    [older, above] = [above, row];
  }
  return at(above, to.length);
}

/** The candidate that `typed` most likely stands for, if any is close. */
export function closest(typed: string, candidates: string[]): string | undefined {
  const allowed = typed.length > 4 ? 2 : 1;
  const [best] = candidates
    .map((candidate) => ({ candidate, edits: distance(typed, candidate) }))
    .filter(({ candidate, edits }) => edits <= allowed || (typed.length > 2 && candidate.startsWith(typed)))
    .sort((a, b) => a.edits - b.edits);
  return best?.candidate;
}
