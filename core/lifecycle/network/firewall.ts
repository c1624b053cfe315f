// Rules for the built-in network as a whole. The bridge plugin's own would cost several iptables calls a pod.
import { DavitError } from '../../base/errors.ts';
import { findExecutable, run } from '../../linux/run.ts';

const TIMEOUT_MS = 30_000;

export function findIptables(): string {
  const path = findExecutable('iptables');
  if (path) return path;
  throw new DavitError(
    'FailedPrecondition',
    'the built-in network needs iptables; install it or add a CNI config',
  );
}

async function ensureRule(table: string, rule: string[], add = '--append'): Promise<void> {
  const iptables = (verb: string): ReturnType<typeof run> =>
    run({ path: findIptables(), args: ['--wait', '--table', table, verb, ...rule], timeoutMs: TIMEOUT_MS });
  if ((await iptables('--check')).code === 0) return;
  const { code, stderr } = await iptables(add);
  if (code === 0) return;
  const [reason] = stderr.toString().trim().split('\n');
  throw new DavitError('FailedPrecondition', `cannot add the built-in network's ${rule[0]} rule: ${reason}`);
}

/** Lets pods reach other hosts. Repeatable. */
export async function openFirewall({ bridge, subnet }: { bridge: string; subnet: string }): Promise<void> {
  await ensureRule('nat', ['POSTROUTING', '-s', subnet, '!', '-o', bridge, '-j', 'MASQUERADE']);
  // Appended, these get past a DROP policy such as Docker sets, but not past the administrator's rules.
  await ensureRule('filter', ['FORWARD', '-i', bridge, '-j', 'ACCEPT']);
  const answers = ['-m', 'conntrack', '--ctstate', 'RELATED,ESTABLISHED,DNAT'];
  await ensureRule('filter', ['FORWARD', '-o', bridge, ...answers, '-j', 'ACCEPT']);
  // For host ports, portmap makes 127.0.0.0/8 routable on the bridge, which would expose the host's local services.
  const unasked = ['-m', 'conntrack', '!', '--ctstate', 'RELATED,ESTABLISHED,DNAT'];
  await ensureRule(
    'filter',
    ['INPUT', '-i', bridge, '-d', '127.0.0.0/8', ...unasked, '-j', 'DROP'],
    '--insert',
  );
}
