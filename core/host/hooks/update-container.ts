// The two hooks, besides CreateContainer, whose replies may change containers.
import type * as nri from '../../../proto/gen/nri.ts';
import { messageOf } from '../../base/errors.ts';
import type { Resources } from '../../base/oci-spec.ts';
import { mergeResources, resourcesToNri, resourcesToOci } from '../../nri/convert.ts';
import { UpdateMerge } from '../../nri/update-merge.ts';
import type { ContainerSubject, TraceStep } from '../contract.ts';
import { type HookContext, Operation } from './operation.ts';
import { checkUpdate } from './support.ts';
import type { TrackedContainer } from './tracker.ts';
import type { Stamps } from './updates.ts';

export function containerRequest(subject: ContainerSubject): {
  pod: nri.PodSandbox;
  container: nri.Container;
} {
  return { pod: subject.pod.view(), container: subject.view() };
}

export function updateContainer(
  context: HookContext,
  target: TrackedContainer,
  requested: Resources,
): Promise<{ resources: Resources; trace: TraceStep[] }> {
  const { subject } = target;
  return Operation.run(context, { target, call: 'updateContainer' }, async (operation) => {
    const merge = new UpdateMerge({
      id: subject.id,
      resources: resourcesToNri({ memory: {}, cpu: {}, ...requested }),
    });
    const stamps: Stamps = new Map();
    for (const plugin of [...operation.ahead]) {
      const answer = await operation.visit(plugin, () => ({
        ...containerRequest(subject),
        linuxResources: merge.resources,
      }));
      if (!answer) continue;
      const { late, allow } = plugin.manifest;
      stamps.set(plugin.id, context.updates.stamp());
      answer.step.changes = merge.add(plugin.id, answer.reply, { late, allow });
      for (const update of answer.reply.update) {
        if (update.containerId === subject.id) checkUpdate(subject, update, [answer.step]);
      }
    }
    // The merged rules already start with the requested ones. The rest keeps what NRI has no field for.
    const { devices: _rules, ...rest } = requested;
    const resources = mergeResources(rest, resourcesToOci(merge.resources));
    await context.updates.apply(merge, { hook: 'UpdateContainer', stamps, causeId: subject.id });
    return { resources, trace: operation.trace };
  });
}

export function stopContainer(context: HookContext, target: TrackedContainer): Promise<void> {
  return Operation.run(context, { target, call: 'stopContainer' }, async (operation) => {
    try {
      const merge = new UpdateMerge();
      const stamps: Stamps = new Map();
      for (const plugin of [...operation.ahead]) {
        const answer = await operation.visit(plugin, () => containerRequest(target.subject));
        if (!answer) continue;
        const { late, allow } = plugin.manifest;
        stamps.set(plugin.id, context.updates.stamp());
        try {
          merge.add(plugin.id, answer.reply, { late, allow });
        } catch (error) {
          // A stop cannot be refused, and the plugins after this one must still hear of it.
          plugin.report(`its updates in StopContainer were dropped: ${messageOf(error)}`);
        }
      }
      await context.updates.apply(merge, { hook: 'StopContainer', stamps, causeId: target.subject.id });
    } finally {
      target.stopped = true;
    }
  });
}
