import { codeOf, messageOf } from '../base/errors.ts';
import { POD_PREFIX } from '../base/pod-prefix.ts';
import type { Invocation, Options } from '../terminal/command.ts';
import { usageError } from '../terminal/usage.ts';

export const MEMBER_OPTION = {
  container: { short: 'c', value: 'NAME', help: 'take CONTAINER as a pod, and pick this container of it' },
} as const satisfies Options;

export function containerNamed(operand = '', member?: string): string {
  if (member === '') throw usageError('--container needs a name');
  if (!member) return operand;
  // A pod may itself be called `pod`.
  return POD_PREFIX.test(`${operand}/`) && !operand.includes('/')
    ? `pod/${operand}/${member}`
    : `${operand}/${member}`;
}

/** Gives a better error, if the container is missing because its pod is still waiting. */
export async function explained(
  error: unknown,
  invocation: Invocation<typeof MEMBER_OPTION>,
): Promise<unknown> {
  if (codeOf(error) !== 'NotFound' || !messageOf(error).startsWith('there is no container')) return error;
  const [name = '', member = invocation.flags.container] = (invocation.operands[0] ?? '')
    .replace(POD_PREFIX, '')
    .split('/');
  const { whyNoContainer } = await import('./objects/waiting.ts');
  return (await whyNoContainer(invocation, { name, member }).catch(() => undefined)) ?? error;
}
