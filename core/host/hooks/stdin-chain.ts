// Runs the NRI 0.1 plugins, each seeing the results of those before it.
import { resourcesToOci } from '../../nri/convert.ts';
import type { StdinState } from '../../nri/protocol.ts';
import type { TraceStep } from '../contract.ts';
import type { StdinResult } from '../plugins/stdin.ts';
import { cannotDoWithout, type HookContext, refusedBy } from './operation.ts';
import { TrackedContainer, type TrackedPod } from './tracker.ts';

type Target = TrackedPod | TrackedContainer;

function pathsByType(namespaces: { type: string; path?: string }[] = []): Record<string, string> {
  return Object.fromEntries(namespaces.map(({ type, path }) => [type, path ?? '']));
}

function describe(target: Target): object {
  const pod = (target instanceof TrackedContainer ? target.subject.pod : target.subject).view();
  const common = { sandboxID: pod.id, labels: Object.keys(pod.labels).length > 0 ? pod.labels : undefined };
  if (!(target instanceof TrackedContainer)) {
    const spec = {
      resources: resourcesToOci(pod.linux?.podResources),
      namespaces: pathsByType(pod.linux?.namespaces),
      cgroupsPath: pod.linux?.cgroupsPath,
      annotations: pod.annotations,
    };
    return { ...common, id: pod.id, pid: pod.pid || undefined, spec };
  }
  const { id, pid, annotations } = target.subject.view();
  const { linux } = target.subject.spec();
  const spec = {
    resources: linux.resources ?? {},
    namespaces: pathsByType(linux.namespaces),
    cgroupsPath: linux.cgroupsPath,
    // These plugins are told nothing else of the pod's annotations, which is where users put theirs.
    annotations: { ...pod.annotations, ...annotations },
  };
  return { ...common, id, pid: pid || undefined, spec };
}

/** Only `create` throws. In the other states a failure is logged, and the rest of the plugins still run. */
export async function runStdinPlugins(
  context: HookContext,
  target: Target,
  state: StdinState,
): Promise<TraceStep[]> {
  const trace: TraceStep[] = [];
  const results: StdinResult[] = [];
  let described: object | undefined;
  if (state === 'create') target.announced = true;
  if (!target.announced) return trace;
  for (const { plugin, version, conf } of context.registry.stdin) {
    const { name, manifest } = plugin;
    const need = target.needOf(plugin);
    if (!manifest.enabled || (need === 'none' && manifest.neededOnly)) continue;
    if (need !== 'none' && manifest.neededBy) target.noteNeed(name);
    described ??= describe(target);
    const earlier = results.length > 0 ? results : undefined;
    const outcome = await plugin.invoke({ version, state, ...described, conf, results: earlier });
    const step: TraceStep = {
      plugin: name,
      hook: 'StartContainer',
      microseconds: outcome.microseconds,
      changes: [],
    };
    trace.push(step);
    if ('reply' in outcome) {
      results.push(outcome.reply);
      continue;
    }
    if (state === 'create' && outcome.failure === 'refused') throw refusedBy(name, state, outcome.why);
    if (state === 'create' && need === 'required') throw cannotDoWithout(name, outcome);
    step.skipped = outcome.why;
    context.log.warn({ plugin: name, state }, `going on without the plugin: ${outcome.why}`);
  }
  return trace;
}
