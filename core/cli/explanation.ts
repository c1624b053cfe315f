// Which plugin changed what, as tables or as JSON.
import type { Change, Explanation, Step, Withheld } from '../../proto/gen/davit.ts';
import { alignColumns } from '../terminal/columns.ts';
import { print, printable } from '../terminal/output.ts';
import { isoDate, shortId } from './format.ts';

/** Characters shown in a table; an annotation can have many thousands. */
const WIDTH = { field: 60, from: 40, to: 100 };

function clipped(text: string, width: number): string {
  const characters = [...printable(text)];
  return characters.length > width
    ? `${characters.slice(0, width - 1).join('')}…`
    : characters.join('') || '""';
}

function changeCells({ field, from, to }: Change): string[] {
  return [
    clipped(field, WIDTH.field),
    from === undefined ? '-' : clipped(from, WIDTH.from),
    to === undefined ? '(removed)' : clipped(to, WIDTH.to),
  ];
}

function stepCells({ updatedAt, hook, plugin, microseconds }: Step): string[] {
  const when = updatedAt ? [isoDate(updatedAt).replace(/\.\d+/, '')] : [];
  const time = microseconds ? `${(Number(microseconds) / 1000).toFixed(1)}ms` : '-';
  return [...when, hook, plugin || '(client)', time];
}

function table(steps: Step[]): string[] {
  if (!steps[0]) return [];
  // Aligned apart, so that a long reason for a skip runs across these columns without widening them.
  const changes = steps.flatMap((step) => step.changes.map(changeCells));
  const [heading = '', ...lines] = alignColumns([['FIELD', 'FROM', 'TO'], ...changes]);
  const rows = steps.flatMap((step) => {
    const cells = stepCells(step);
    const details = lines.splice(0, step.changes.length);
    if (step.skipped !== undefined) details.push(`(skipped: ${step.skipped})`);
    if (details.length === 0) details.push('(no change)');
    return details.map((detail, at) => [...cells.map((cell) => (at ? '' : cell)), detail]);
  });
  return alignColumns([
    [...(steps[0].updatedAt ? ['WHEN'] : []), 'HOOK', 'PLUGIN', 'TIME', heading],
    ...rows,
  ]);
}

function withheldLines({ id, name, update, eviction }: Withheld): string[] {
  const other = `${name} (${shortId(id)})`;
  return update ? [`Would update ${other}:`, ...table([update])] : [`Would evict ${other}: ${eviction}`];
}

function stepJson({ microseconds, updatedAt, ...rest }: Step): object {
  return {
    ...rest,
    microseconds: Number(microseconds),
    updatedAt: updatedAt ? isoDate(updatedAt) : undefined,
  };
}

export function printExplanation(parts: Explanation[], output: string | undefined): Promise<void> {
  const subject = parts[0]?.subject;
  const steps = parts.flatMap(({ step }) => step ?? []);
  const withheld = parts.flatMap((part) => part.withheld ?? []);
  if (output === 'json') {
    const others = withheld.map((each) => ({ ...each, update: each.update && stepJson(each.update) }));
    const whole = { ...subject, steps: steps.map(stepJson), withheld: others };
    return print(JSON.stringify(whole, null, 2).split('\n').map(printable));
  }
  const { id = '', name, pod, namespace, state, message } = subject ?? {};
  const status = message ? `${state} (${message})` : state;
  const title =
    state === 'dry-run'
      ? 'Dry run: the plugins accept this container. Nothing was started.'
      : `Container ${name} (${shortId(id)}) of pod ${pod} in namespace ${namespace}: ${status}`;
  const first = table(steps.filter(({ updatedAt }) => !updatedAt));
  const later = table(steps.filter(({ updatedAt }) => updatedAt));
  const sections = [
    first.length > 0 ? first : ['No plugin took part in creating it.'],
    ...(later.length > 0 ? [['Later updates:', ...later]] : []),
    ...withheld.map(withheldLines),
  ];
  return print([title, ...sections.flatMap((lines) => ['', ...lines])].map(printable));
}
