// Plays a scenario through davit's merge, and through upstream's by way of test/interop/cmd/nri-oracle.
import { DavitError } from '../../../core/base/errors.ts';
import { parseJson, stringifyJson } from '../../../core/base/json.ts';
import type { Spec } from '../../../core/base/oci-spec.ts';
import { applyAdjustment } from '../../../core/nri/apply.ts';
import { containerView } from '../../../core/nri/convert.ts';
import { CreateMerge } from '../../../core/nri/create-merge.ts';
import { defaultValidator } from '../../../core/nri/default-validator.ts';
import { UpdateMerge } from '../../../core/nri/update-merge.ts';
import { enumName } from '../../../core/nri/values.ts';
import * as nri from '../../../proto/gen/nri.ts';
import { ok, run } from '../process.ts';
import { scratch } from '../tools.ts';
import { addFacts, type Facts } from './facts.ts';
import { PLUGINS, type Scenario, TARGET } from './scenarios.ts';

interface Raw {
  seen: Partial<nri.UpdateContainerRequest>[];
  refusal?: string;
  adjust?: nri.ContainerAdjustment;
  update?: nri.ContainerUpdate[];
  /** The target's, at the end of an update. */
  resources?: nri.LinuxResources;
  owners?: nri.OwningPlugins;
  rejected?: boolean;
  spec?: Spec;
}

export interface Outcome {
  facts: Facts;
  /** How many plugins were called. A refusal is of the last one's reply. */
  called: number;
  refusal?: string;
}

function outcomeOf({ seen, refusal, adjust, update = [], resources, owners, rejected, spec }: Raw): Outcome {
  const facts: Facts = {};
  for (const [position, { container, linuxResources }] of seen.entries()) {
    addFacts(facts, `seen.${position}`, container);
    addFacts(facts, `update[${TARGET}].seen.${position}`, { resources: linuxResources });
  }
  addFacts(facts, 'adjust', adjust);
  addFacts(facts, `update[${TARGET}]`, { resources });
  for (const { containerId, linux, ignoreFailure } of update) {
    const place = `update[${containerId}]`;
    addFacts(facts, place, { linux });
    // Upstream also lists updates that change nothing.
    if (Object.keys(facts).some((fact) => fact.startsWith(place))) addFacts(facts, place, { ignoreFailure });
  }
  for (const [id, { simple, compound }] of Object.entries(owners?.owners ?? {})) {
    const place = (field: string) =>
      `${id === TARGET ? '' : `update[${id}].`}owner.${enumName(nri.Field, Number(field), 'field')}`;
    for (const [field, owner] of Object.entries(simple)) facts[place(field)] = owner;
    for (const [field, keys] of Object.entries(compound)) {
      for (const [key, owner] of Object.entries(keys.owners)) facts[`${place(field)}[${key}]`] = owner;
    }
  }
  addFacts(facts, 'spec', spec);
  if (spec) facts['spec.mountOrder'] = (spec.mounts ?? []).map(({ destination }) => destination).join(' ');
  if (rejected) facts.rejected = 'true';
  return { facts, called: seen.length, refusal };
}

export function requestOf({ call, spec, resources, podAnnotations, seccompProfile }: Scenario) {
  const container = containerView(spec, {
    id: TARGET,
    podSandboxId: 'pod',
    name: 'app',
    state: 0,
    seccompProfile,
  });
  const pod = nri.PodSandbox.create({ id: 'pod', annotations: podAnnotations });
  return {
    pod,
    container,
    linuxResources: call === 'update' ? nri.LinuxResources.create(resources) : undefined,
  };
}

/** Neither host is given any class definitions; what each does about that is tested apart. */
export function withoutClasses(adjust: nri.ContainerAdjustment): nri.ContainerAdjustment {
  const resources = { ...adjust.linux?.resources, blockioClass: undefined, rdtClass: undefined };
  return nri.ContainerAdjustment.create({ ...adjust, linux: { ...adjust.linux, resources } });
}

export async function playOurs(scenario: Scenario): Promise<Outcome> {
  const { pod, container, linuxResources } = requestOf(scenario);
  const merge =
    scenario.call === 'create'
      ? new CreateMerge(container)
      : new UpdateMerge(linuxResources && { id: TARGET, resources: linuxResources });
  const seen: Raw['seen'] = [];
  try {
    for (const [position, plugin] of PLUGINS.entries()) {
      if (merge instanceof CreateMerge) seen.push({ container: merge.view() });
      else seen.push({ container, linuxResources: linuxResources && merge.resources });
      merge.add(plugin, scenario.replies[position] ?? nri.CreateContainerResponse.create());
    }
  } catch (error) {
    if (!(error instanceof DavitError)) throw error;
    return outcomeOf({ seen, refusal: error.message });
  }
  const update = merge.updates;
  if (merge instanceof UpdateMerge)
    return outcomeOf({ seen, update, resources: linuxResources && merge.resources });
  const [adjust, owners] = [merge.adjustment, merge.owners()];
  const plugins = PLUGINS.map((plugin) => ({ index: plugin.slice(0, 2), name: plugin.slice(3) }));
  const { reject } = await defaultValidator(scenario.validator ?? {}, {
    pod,
    container,
    adjust,
    update,
    owners,
    plugins,
  });
  const spec = applyAdjustment(scenario.spec, withoutClasses(adjust));
  return outcomeOf({ seen, adjust, update, owners, rejected: reject, spec });
}

function oracleInput(scenario: Scenario): string {
  const base64 = (bytes: Uint8Array) => Buffer.from(bytes).toString('base64');
  // Go matches field names whatever their case.
  const options = Object.entries(scenario.validator ?? {}).map(([name, value]) => [
    name.replace('_plugins_annotation', 'annotation').replaceAll('_', ''),
    value,
  ]);
  return stringifyJson({
    call: scenario.call,
    spec: scenario.spec,
    request: base64(nri.UpdateContainerRequest.encode(requestOf(scenario))),
    replies: PLUGINS.map((_, at) => base64(nri.CreateContainerResponse.encode(scenario.replies[at] ?? {}))),
    validator: Object.fromEntries(options),
  });
}

function oracleOutcome(scenario: Scenario, line: string): Outcome {
  const bytes = (base64 = '') => Buffer.from(base64, 'base64');
  const given = parseJson(line) as Omit<Raw, 'seen'> & {
    seen: string[];
    merged?: string;
    validation?: string;
  };
  const seen = given.seen.map((request) => nri.UpdateContainerRequest.decode(bytes(request)));
  if (given.refusal) return outcomeOf({ seen, refusal: given.refusal });
  const { adjust, update } = nri.CreateContainerResponse.decode(bytes(given.merged));
  const { owners } = nri.ValidateContainerAdjustmentRequest.decode(bytes(given.validation));
  // The target's update comes last, and is empty if no plugin touched it.
  const resources =
    scenario.call === 'update'
      ? (update.pop()?.linux?.resources ?? requestOf(scenario).linuxResources)
      : undefined;
  return outcomeOf({ ...given, seen, adjust, update, owners, resources });
}

export async function playUpstream(oracle: string, scenarios: Scenario[]): Promise<Outcome[]> {
  const input = scenarios.map(oracleInput).join('\n');
  const lines = (await ok(run(oracle, [scratch()], { input, timeout: 600_000 }))).split('\n');
  return scenarios.map((scenario, at) => oracleOutcome(scenario, lines[at] as string));
}
