// A paused container is a running one whose cgroup is frozen.
import { DavitError } from '../../base/errors.ts';
import { run } from '../../linux/run.ts';
import type { Context } from '../context.ts';
import { runtimeComplaint } from '../runtime/oci-runtime.ts';
import type { Container } from './container.ts';

type Verb = 'pause' | 'resume';

const TIMEOUT_MS = 60_000;

/** How many stops are under way for each container. */
const stops = new WeakMap<Container, number>();

export function isPaused({ record }: Container): boolean {
  return record.state === 'running' && record.paused === true;
}

/** Repeatable, which the runtime's own commands are not. */
function setFreezer(context: Context, container: Container, verb: Verb): Promise<void> {
  const { path, name, globalArgs, env } = context.runtimes.of(container.pod);
  const ask = (command: string): ReturnType<typeof run> =>
    run({ path, args: [...globalArgs, command, container.id], env, timeoutMs: TIMEOUT_MS });
  return container.exclusively('runtime', async () => {
    const { code, stderr } = await ask(verb);
    if (code === 0) return;
    const state = await ask('state');
    const frozen = state.code === 0 && JSON.parse(state.stdout.toString()).status === 'paused';
    if (frozen === (verb === 'pause')) return;
    throw new DavitError('Unknown', `${name} ${verb}: ${runtimeComplaint(stderr.toString())}`);
  });
}

function requireRunning(container: Container, verb: Verb): void {
  const ending = verb === 'pause' && stops.get(container);
  const { state } = container.record;
  if (state === 'running' && !ending) return;
  throw new DavitError(
    'FailedPrecondition',
    `cannot ${verb} container ${container.id.slice(0, 12)}: it is ${state === 'running' ? 'stopping' : state}`,
  );
}

/** Repeatable. */
export function pauseContainer(context: Context, container: Container): Promise<void> {
  return container.exclusively('lifecycle', async () => {
    requireRunning(container, 'pause');
    if (isPaused(container)) return;
    // Stored first, so that no crash leaves a frozen container that is not known to be.
    context.containers.save(container, { paused: true });
    try {
      await setFreezer(context, container, 'pause');
    } catch (error) {
      context.containers.save(container, { paused: undefined });
      throw error;
    }
    context.events.publish({ subject: 'container', action: 'pause', container });
    await context.hooks.pauseContainer(container);
  });
}

async function thaw(context: Context, container: Container): Promise<void> {
  if (!isPaused(container)) return;
  await setFreezer(context, container, 'resume');
  context.containers.save(container, { paused: undefined });
  context.events.publish({ subject: 'container', action: 'resume', container });
  await context.hooks.resumeContainer(container);
}

/** Repeatable. */
export function resumeContainer(context: Context, container: Container): Promise<void> {
  return container.exclusively('lifecycle', () => {
    requireRunning(container, 'resume');
    return thaw(context, container);
  });
}

/** Resumes the container and keeps it so while `end` runs: frozen, it handles no signal, on cgroup v1 not even SIGKILL. */
export async function endThawed(context: Context, container: Container, end: () => unknown): Promise<void> {
  stops.set(container, (stops.get(container) ?? 0) + 1);
  try {
    await container
      .exclusively('lifecycle', () => thaw(context, container))
      .catch((err: unknown) => context.log.error({ err, container: container.id }, 'cannot resume'));
    await end();
  } finally {
    stops.set(container, (stops.get(container) ?? 1) - 1);
  }
}

/** At start-up: finishes a pause, or takes back a resume, that a crash cut short. Never throws. */
export function restorePause(context: Context, container: Container): Promise<void> {
  return container
    .exclusively('lifecycle', async () => {
      if (isPaused(container)) await setFreezer(context, container, 'pause');
    })
    .catch((err: unknown) => context.log.warn({ err, container: container.id }, 'cannot pause again'));
}
