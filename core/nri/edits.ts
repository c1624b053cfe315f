// An adjustment as a list of single edits, and those edits on messages. Nothing here changes its input.
import type * as nri from '../../proto/gen/nri.ts';
import { ARGS, type FieldRule, RDT_RULES } from './fields.ts';
import { removedKey, replaced } from './values.ts';

export interface Edit {
  rule: FieldRule;
  /** For a map or a list. */
  key?: string;
  /** Undefined removes. */
  value?: unknown;
}

type Fields = Record<string, unknown>;

function valueAt(message: unknown, path: string[]): unknown {
  return path.reduce((parent, name) => (parent as Fields | undefined)?.[name], message);
}

export function withValueAt<T>(message: T, [name = '', ...rest]: string[], value: unknown): T {
  const child = rest.length > 0 ? withValueAt((message as Fields | undefined)?.[name], rest, value) : value;
  return { ...message, [name]: child };
}

function keyOf(rule: FieldRule, item: unknown): string {
  return (item as Fields)[rule.key ?? ''] as string;
}

function keyedEdits(rule: FieldRule, entries: [string, unknown][]): Edit[] {
  const edits = entries.map(([key, value]): Edit => {
    const removed = rule.removal && removedKey(key);
    return removed === undefined ? { rule, key, value } : { rule, key: removed };
  });
  // Removals go first, so that remove plus set takes a key over in either order.
  return edits.sort((a, b) => Number(a.value !== undefined) - Number(b.value !== undefined));
}

function argsEdits(args: string[]): Edit[] {
  const overrides = args[0] === '';
  const value = overrides ? args.slice(1) : args;
  return [...(overrides ? [{ rule: ARGS }] : []), ...(value.length > 0 ? [{ rule: ARGS, value }] : [])];
}

function isFilled(value: unknown): boolean {
  return Array.isArray(value) ? value.length > 0 : value !== undefined;
}

export function editsOf(message: nri.ContainerAdjustment | nri.ContainerUpdate, rules: FieldRule[]): Edit[] {
  const clearsRdt = valueAt(message, ['linux', 'rdt', 'remove']);
  const cleared: Edit[] = clearsRdt ? RDT_RULES.map((rule) => ({ rule })) : [];
  // Most replies set one or two fields, so whole groups of rules are passed over at a glance.
  const touched = rules.filter(({ path }) => isFilled((message as unknown as Fields)[path[0] as string]));
  const edits = touched.flatMap((rule): Edit[] => {
    const value = valueAt(message, rule.path);
    if (value === undefined || value === '') return [];
    if (rule === ARGS) return argsEdits(value as string[]);
    if (rule.shape === 'value') return [{ rule, value }];
    if (rule.shape === 'map') return keyedEdits(rule, Object.entries(value as Fields));
    const items = value as unknown[];
    if (rule.shape === 'append') return items.map((item) => ({ rule, value: item }));
    return keyedEdits(
      rule,
      items.map((item) => [keyOf(rule, item), item]),
    );
  });
  return [...cleared, ...edits];
}

/** What an edit would replace. */
export function currentValue(message: unknown, { rule, key = '' }: Edit): unknown {
  const value = valueAt(message, rule.path);
  if (value === undefined || value === '' || rule.shape === 'append') return undefined;
  if (rule.shape === 'value') return value;
  if (rule.shape === 'map') return Object.hasOwn(value as Fields, key) ? (value as Fields)[key] : undefined;
  return (value as unknown[]).findLast((item) => keyOf(rule, item) === key);
}

/** Messages that this adds lack their defaults; a codec's `create` fills them in. */
export function withEdit<T>(message: T, { rule, key = '', value }: Edit): T {
  const old = valueAt(message, rule.path);
  if (rule.shape === 'value') return withValueAt(message, rule.path, value);
  if (rule.shape === 'map') {
    const map: Fields = { ...(old as Fields), [key]: value };
    if (value === undefined) delete map[key];
    return withValueAt(message, rule.path, map);
  }
  const matches = (item: unknown): boolean => rule.shape === 'list' && keyOf(rule, item) === key;
  return withValueAt(message, rule.path, replaced((old ?? []) as unknown[], matches, value));
}

/** Adds an edit to a merged adjustment, where a key has either a value or a removal marker. */
export function withRecordedEdit<T>(adjustment: T, edit: Edit): T {
  const { rule, key, value } = edit;
  const edited = withEdit(adjustment, edit);
  if (value === undefined && RDT_RULES.includes(rule))
    return withValueAt(edited, ['linux', 'rdt', 'remove'], true);
  if (key === undefined || !rule.removal) return edited;
  const marked = `-${key}`;
  const marker = rule.key ? { [rule.key]: marked } : rule.name === 'net_devices' ? {} : '';
  return withEdit(edited, { rule, key: marked, value: value === undefined ? marker : undefined });
}
