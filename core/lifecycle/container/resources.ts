import { DavitError } from '../../base/errors.ts';
import type { Resources } from '../../base/oci-spec.ts';
import type { TraceStep } from '../../host/contract.ts';
import { mergeResources } from '../../nri/convert.ts';
import type { Context } from '../context.ts';
import type { Container } from './container.ts';

/** A plugin may update a container for as long as it runs; only this many of those steps are kept. */
const KEPT_UPDATE_STEPS = 64;

function extendTrace(trace: TraceStep[], steps: TraceStep[]): TraceStep[] {
  const all = [...trace, ...steps];
  const lasting = ({ hook }: TraceStep): boolean => hook === 'CreateContainer' || hook === 'StartContainer';
  const dropped = new Set(all.filter((step) => !lasting(step)).slice(0, -KEPT_UPDATE_STEPS));
  return all.filter((step) => !dropped.has(step));
}

/** Sets the given resource fields, live if the process exists, and leaves the rest. Calls no hook. */
export function applyResources(
  context: Context,
  container: Container,
  change: Resources,
  steps: TraceStep[],
): Promise<void> {
  return container.exclusively('runtime', async () => {
    const { state, process } = container.record;
    if (state !== 'created' && state !== 'running') {
      throw new DavitError(
        'NotFound',
        `container ${container.id.slice(0, 12)} is ${state}, so it cannot be updated`,
      );
    }
    const spec = container.spec();
    const merged = mergeResources(spec.linux.resources ?? {}, change);
    const { devices: _rules, ...resources } = merged;
    if (process) await context.runtimes.of(container.pod).update(container.id, resources);
    container.writeSpec({ ...spec, linux: { ...spec.linux, resources: merged } });
    context.containers.save(container, { resources, trace: extendTrace(container.record.trace, steps) });
    context.events.publish({ subject: 'container', action: 'update', container });
  });
}
