import { DavitError } from '../../base/errors.ts';
import type { Resources } from '../../base/oci-spec.ts';
import type { TraceStep } from '../../host/contract.ts';
import { mergeResources } from '../../nri/convert.ts';
import type { Context } from '../context.ts';
import type { Container } from './container.ts';
import { extendTrace } from './trace.ts';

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
    context.containers.save(container, { resources, trace: extendTrace(container.record, steps) });
    context.events.publish({ subject: 'container', action: 'update', container });
  });
}
