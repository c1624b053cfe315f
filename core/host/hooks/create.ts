// CreateContainer: the chain, the validators, and the spec that comes of them.
import type * as nri from '../../../proto/gen/nri.ts';
import { seal } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import { applyAdjustment } from '../../nri/apply.ts';
import { CreateMerge } from '../../nri/create-merge.ts';
import { type DefaultValidatorOptions, defaultValidator } from '../../nri/default-validator.ts';
import type { Adjusted, ContainerSubject, RuntimeFeatures } from '../contract.ts';
import type { Demands } from '../files/manifest.ts';
import { hookName, subscribes } from '../plugins/events.ts';
import type { Plugin } from '../plugins/plugin.ts';
import { oneLine } from '../status.ts';
import {
  callPlugin,
  cannotDoWithout,
  type HookContext,
  Operation,
  refusedBy,
  refuseIfAbsent,
} from './operation.ts';
import { checkAdjustment, checkValues } from './support.ts';
import type { TrackedContainer } from './tracker.ts';
import type { Stamps } from './updates.ts';

export interface CreateContext extends HookContext {
  validator: DefaultValidatorOptions;
  runtimeFeatures: (podId: string) => Promise<RuntimeFeatures>;
}

type Creation = Operation<'createContainer'>;

/** Views cost time, so this is made only once a plugin or a validator is there to see it. */
interface Draft {
  pod: nri.PodSandbox;
  original: nri.Container;
  merge: CreateMerge;
}

const VALIDATE = 'validateContainerAdjustment';

function draftOf(subject: ContainerSubject): Draft {
  const [pod, original] = [subject.pod.view(), subject.view()];
  const { mounts, hooks, user, image, linux } = original;
  // Each plugin is sent all of it, and an edit replaces only the parts that it touches.
  for (const part of [pod, ...mounts, hooks, user, image, linux, linux?.seccompPolicy]) seal(part);
  return { pod, original, merge: new CreateMerge(original) };
}

function demandsOf({ pod, merge }: Draft): Demands {
  const { annotations, linux } = merge.view();
  return {
    annotationKeys: [...Object.keys(pod.annotations), ...Object.keys(annotations)],
    cdiDevices: merge.requestedCdiDevices.length > 0,
    netDevices: Object.keys(linux?.netDevices ?? {}).length > 0,
  };
}

/** A late plugin may come to be needed through another's reply, so the unneeded ones wait longest. */
function nextPlugin(operation: Creation): Plugin | undefined {
  const [first] = operation.ahead;
  if (!first?.manifest.late) return first;
  const rest = [...operation.ahead];
  return (
    rest.find((plugin) => operation.needOf(plugin) !== 'none') ??
    rest.find(({ manifest }) => !manifest.neededOnly) ??
    first
  );
}

function rejection(validator: string, reason: string): DavitError {
  return new DavitError(
    'PermissionDenied',
    `${validator} rejected the container: ${oneLine(reason) || 'no reason given'}`,
  );
}

async function validate(context: CreateContext, operation: Creation, draft: () => Draft): Promise<void> {
  const validators = operation.met.filter(
    ({ plugin, need }) =>
      subscribes(plugin.events, VALIDATE) && !(need === 'none' && plugin.manifest.neededOnly),
  );
  if (validators.length === 0 && !context.validator.enable) return;
  const { pod, original, merge } = draft();
  const request: nri.ValidateContainerAdjustmentRequest = {
    pod,
    container: original,
    adjust: merge.adjustment,
    update: merge.updates,
    owners: merge.owners(),
    plugins: operation.met.map(({ plugin: { name, index } }) => ({ name, index })),
  };
  const verdict = await defaultValidator(context.validator, request);
  if (verdict.reject) throw rejection('the default validator', verdict.reason);

  const hook = hookName(VALIDATE);
  const answers = await Promise.all(
    validators.map(async (validator) => ({
      ...validator,
      outcome: await callPlugin(validator, VALIDATE, request),
    })),
  );
  for (const { plugin, need, outcome } of answers) {
    const step = { plugin: plugin.id, hook, microseconds: outcome.microseconds, changes: [] };
    if ('reply' in outcome) {
      if (outcome.reply.reject) throw rejection(`plugin ${plugin.id}`, outcome.reply.reason);
    } else if (outcome.failure === 'refused') throw refusedBy(plugin.id, hook, outcome.why);
    // Silence is no approval, whatever on_failure says.
    else if (need !== 'none') throw cannotDoWithout(plugin.id, outcome);
    operation.trace.push('why' in outcome ? { ...step, skipped: outcome.why } : step);
  }
}

export function createContainer(
  context: CreateContext,
  target: TrackedContainer,
  commit: (adjusted: Adjusted) => Promise<void>,
  dryRun: boolean,
): Promise<void> {
  const { subject } = target;
  const { updates } = context;
  return Operation.run(context, { target, call: 'createContainer' }, async (operation) => {
    let made: Draft | undefined;
    const draft = (): Draft => {
      made ??= draftOf(subject);
      return made;
    };
    operation.demands = () => (made ? demandsOf(made) : target.demands());
    const stamps: Stamps = new Map();

    for (let plugin = nextPlugin(operation); plugin; plugin = nextPlugin(operation)) {
      const { late, allow } = plugin.manifest;
      const answer = await operation.visit(plugin, () => ({
        pod: draft().pod,
        container: draft().merge.view({ late }),
      }));
      if (!answer) continue;
      stamps.set(plugin.id, updates.stamp());
      answer.step.changes = draft().merge.add(plugin.id, answer.reply, { late, allow });
    }
    refuseIfAbsent(context, target, operation.demands);

    const unresolved = made?.merge.unresolvedCdiDevices ?? subject.cdiDevices;
    if (unresolved.length > 0) {
      const advice = 'check the name, and davit plugins ls for a plugin that handles CDI';
      throw new DavitError(
        'NotFound',
        `no plugin resolves CDI device ${oneLine(unresolved.join(', '))}; ${advice}`,
      );
    }
    await validate(context, operation, draft);

    let spec = subject.spec();
    if (made) {
      const { adjustment } = made.merge;
      checkValues(adjustment, operation.trace, dryRun);
      await checkAdjustment(adjustment, operation.trace, () => context.runtimeFeatures(subject.pod.id));
      spec = applyAdjustment(spec, adjustment);
      await updates.apply(made.merge, { hook: hookName('createContainer'), stamps, causeId: subject.id });
    }
    await commit({ spec, trace: operation.trace, needs: [...target.needs] });
    target.committed = true;
    await updates.catchUp(target);
  });
}
