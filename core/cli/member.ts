import type { Options } from '../terminal/command.ts';
import { usageError } from '../terminal/usage.ts';

export const MEMBER_OPTION = {
  container: { short: 'c', value: 'NAME', help: 'take CONTAINER as a pod, and pick this container of it' },
} as const satisfies Options;

export function containerNamed(operand = '', member?: string): string {
  if (member === '') throw usageError('--container needs a name');
  return member ? `${operand}/${member}` : operand;
}
