// Where davit departs from upstream NRI on purpose. The names are the rows of docs/merging.md.
import type { Outcome } from './hosts.ts';
import { type Scenario, TARGET } from './scenarios.ts';

/** One fact on which the hosts disagree. The place `refusal` stands for which reply was refused, if any. */
export interface Disagreement {
  place: string;
  ours: string | undefined;
  theirs: string | undefined;
}

type Excuse = (
  found: Disagreement,
  context: { scenario: Scenario; ours: Outcome; theirs: Outcome },
) => boolean;

export function disagreements(ours: Outcome, theirs: Outcome): Disagreement[] {
  if (ours.called !== theirs.called || !ours.refusal !== !theirs.refusal) {
    const first = Math.min(ours.called, theirs.called);
    const [mine, other] = [ours, theirs].map(({ called, refusal }) =>
      called === first ? refusal : undefined,
    );
    return [{ place: 'refusal', ours: mine, theirs: other }];
  }
  return Object.keys({ ...ours.facts, ...theirs.facts })
    .map((place) => ({ place, ours: ours.facts[place], theirs: theirs.facts[place] }))
    .filter((found) => found.ours !== found.theirs);
}

/** Whether some reply removes the key that `place` names, and does not set it. */
function removedAlone({ replies }: Scenario, place: string): boolean {
  const [, field = '', key = ''] = /(\w+)\[(.*)\]$/.exec(place) ?? [];
  return replies.some(({ adjust }) => {
    const keys = {
      annotations: Object.keys(adjust?.annotations ?? {}),
      sysctl: Object.keys(adjust?.linux?.sysctl ?? {}),
      netdevices: Object.keys(adjust?.linux?.netDevices ?? {}),
      env: adjust?.env.map((item) => item.key),
      mounts: adjust?.mounts.map((item) => item.destination),
      devices: adjust?.linux?.devices.map((item) => item.path),
    }[field.toLowerCase().replace('linux', '')];
    return keys?.includes(`-${key}`) && !keys.includes(key);
  });
}

/** The updates of the container that a place belongs to; for a refusal, of those that the refused reply names. */
function updatesAt({ place }: Disagreement, { scenario, ours, theirs }: Parameters<Excuse>[1]) {
  const refused = scenario.replies[Math.min(ours.called, theirs.called) - 1]?.update ?? [];
  const ids =
    place === 'refusal'
      ? refused.map(({ containerId }) => containerId)
      : [/^update\[(.*?)\]/.exec(place)?.[1]];
  return scenario.replies
    .flatMap(({ update }) => update)
    .filter(({ containerId }) => ids.includes(containerId));
}

function fieldsOf(resources: object = {}): string[] {
  return Object.entries(resources).flatMap(([name, value]) => {
    if (name === 'memory' || name === 'cpu' || name === 'unified') {
      return Object.keys(value).flatMap((key) =>
        name === 'cpu' && value[key] === '' ? [] : [`${name}.${key}`],
      );
    }
    if (name === 'hugepageLimits') return value.map(({ pageSize }: { pageSize: string }) => pageSize);
    return name === 'devices' && value.length === 0 ? [] : [name];
  });
}

/** Whether an update that may fail has a conflict, and another field to leave a claim on. */
function hasDiscarded(updates: ReturnType<typeof updatesAt>): boolean {
  const taken = new Set<string>();
  return updates.some(({ containerId, linux, ignoreFailure }) =>
    fieldsOf(linux?.resources).some((field, _, all) => {
      const repeats = field !== 'devices' && taken.has(`${containerId} ${field}`);
      taken.add(`${containerId} ${field}`);
      return repeats && ignoreFailure && all.length > 1;
    }),
  );
}

const MAP_FIELD = /^(seen\.\d|adjust|spec|owner)\.(annotations|sysctl|(linux)?netDevices)\[/i;

/** Each excuses only the places that its cause can reach. */
export const DIFFERENCES = {
  'Removed variable or device': ({ place, ours }, { scenario }) =>
    /^(adjust|spec)\.(env|devices)\[/.test(place) &&
    (ours ?? 'removed') === 'removed' &&
    removedAlone(scenario, place),

  'Removed map key': ({ place, ours }, { scenario }) =>
    MAP_FIELD.test(place) && /^(-|removed$|$)/.test(ours ?? '') && removedAlone(scenario, place),

  'Map key removed and set': ({ place, ours }, { theirs }) =>
    MAP_FIELD.test(place) &&
    /^(adjust|spec)/.test(place) &&
    theirs.facts[place.replace(/^spec/, 'adjust')] === `removed and ${ours}`,

  'Take-over after a removal': ({ place, ours, theirs }, { scenario }) => {
    const [, field, key] = /set (Env|Mounts|Devices) (.*)$/.exec(theirs ?? '') ?? [];
    if (place === 'refusal') return field !== undefined && removedAlone(scenario, `${field}[${key}]`);
    return /^owner\.(Env|Mounts|Devices)\[/.test(place) && ours?.[0] === '-' && theirs?.[0] === '-';
  },

  'Args marker alone': ({ place }, { scenario }) =>
    /^(seen\.\d\.args|owner\.Args)$/.test(place) &&
    scenario.replies.some(({ adjust }) => adjust?.args.length === 1 && adjust.args[0] === ''),

  'Replaced rlimit or huge page limit': ({ place, ours, theirs }) =>
    /\.(rlimits|hugepageLimits)\[/.test(place) && theirs?.endsWith(` and ${ours}`) === true,

  'RDT unseen': ({ place }, { scenario }) => {
    const position = /^seen\.(\d)\.rdt\./.exec(place)?.[1] ?? 0;
    return scenario.replies.slice(0, Number(position)).some(({ adjust }) => adjust?.linux?.rdt);
  },

  'RDT removed and set': ({ place }, { ours, theirs }) =>
    /^(adjust\.rdt\.remove|spec\.intelRdt\.\w+)$/.test(place) &&
    'adjust.rdt.remove' in ours.facts &&
    !('adjust.rdt.remove' in theirs.facts),

  'Memory fields': ({ place, ours }, { scenario, theirs }) => {
    const field = /^spec\.resources\.memory\.(\w+)$/.exec(place)?.[1];
    if (field === undefined) return false;
    const asked =
      theirs.facts[`adjust.resources.memory.${field.replace('TCP', 'Tcp').replace('OOM', 'Oom')}`];
    if (asked) return asked === `{value:${ours}}`;
    return field === 'swap' && ours === scenario.spec.linux.resources?.memory?.swap?.toString();
  },

  'Unlimited pids': ({ place, ours }) => place === 'spec.resources.pids' && ours === '{limit:-1}',

  'Seccomp errno': ({ place, ours, theirs }) =>
    place === 'spec.seccomp' && ours?.replace(/,defaultErrnoRet:\d+/, '') === theirs,

  'Pids in an update': (found, context) => {
    const { place, ours, theirs } = found;
    const updates = updatesAt(found, context);
    const asked = updates.some(({ linux }) => linux?.resources?.pids);
    // Upstream has each update of the target claim the client's limit, and then discards or refuses all but the first.
    const ofTarget = updates.filter(({ containerId }) => containerId === TARGET);
    const isBlocked =
      context.scenario.call === 'update' && !!context.scenario.resources?.pids && ofTarget.length > 1;
    if (place === 'refusal') return (asked || isBlocked) && /pids/i.test(`${ours} ${theirs}`);
    return isBlocked || (asked && /\.(pids|PidsLimit|ignoreFailure)$/.test(place));
  },

  'Device rules in an update': (found, context) =>
    /\.(devices|ignoreFailure)$/.test(found.place) &&
    updatesAt(found, context).some(({ linux }) => linux?.resources?.devices.length),

  'Discarded update': (found, context) =>
    !(found.place === 'refusal' && found.ours) && hasDiscarded(updatesAt(found, context)),

  'Empty update': (found, context) =>
    found.place.endsWith('.ignoreFailure') &&
    updatesAt(found, context).some(
      ({ linux, ignoreFailure }) => !ignoreFailure && fieldsOf(linux?.resources).length === 0,
    ),

  'Update without resources': (found, context) =>
    found.place.startsWith(`update[${TARGET}].resources`) &&
    found.theirs === undefined &&
    updatesAt(found, context).some(({ linux }) => !linux),

  'Removed sysctl and the validator': ({ place, ours }, { scenario, theirs }) =>
    place === 'rejected' &&
    ours === 'true' &&
    scenario.validator?.reject_sysctl_adjustment === true &&
    Object.entries(theirs.facts).some(
      ([fact, value]) => fact.startsWith('adjust.sysctl') && value === 'removed',
    ),
} satisfies Record<string, Excuse>;
