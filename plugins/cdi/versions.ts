import type { Edits } from './edits.ts';
import { fail, quoted } from './shapes.ts';
import type { Spec } from './spec.ts';

const RELEASES = ['0.3.0', '0.4.0', '0.5.0', '0.6.0', '0.7.0', '0.8.0', '1.0.0', '1.1.0'];

function inEdits(uses: (edits: Edits) => unknown): (spec: Spec) => boolean {
  return (spec) => [spec, ...spec.devices].some(({ containerEdits }) => uses(containerEdits));
}

/** Newest first, so that an error names a version that is enough for the whole spec. */
const FEATURES: [since: string, feature: string, isUsed: (spec: Spec) => boolean][] = [
  ['1.1.0', 'netDevices', inEdits(({ netDevices }) => netDevices.length)],
  ['1.1.0', 'intelRdt.schemata', inEdits(({ intelRdt }) => intelRdt?.schemata)],
  ['1.1.0', 'intelRdt.enableMonitoring', inEdits(({ intelRdt }) => intelRdt?.enableMonitoring)],
  ['0.7.0', 'intelRdt', inEdits(({ intelRdt }) => intelRdt)],
  ['0.7.0', 'additionalGids', inEdits(({ additionalGids }) => additionalGids.length)],
  [
    '0.6.0',
    'annotations',
    (spec) => [spec, ...spec.devices].some(({ annotations }) => Object.keys(annotations).length),
  ],
  ['0.6.0', 'a dot in the class', ({ kind }) => /\/.*\./.test(kind)],
  [
    '0.5.0',
    'a device name that starts with a digit',
    ({ devices }) => devices.some(({ name }) => /^\d/.test(name)),
  ],
  [
    '0.5.0',
    'the hostPath of a device node',
    inEdits(({ deviceNodes }) => deviceNodes.some(({ hostPath }) => hostPath)),
  ],
  ['0.4.0', 'the type of a mount', inEdits(({ mounts }) => mounts.some(({ type }) => type))],
];

const usesOldMonitoring = inEdits(
  ({ intelRdt }) => (intelRdt?.enableCMT ?? intelRdt?.enableMBM) !== undefined,
);

/** Throws unless the spec's version is known and has every feature that the spec uses. */
export function checkVersion(spec: Spec): void {
  const declared = RELEASES.indexOf(spec.cdiVersion.replace(/^v/, ''));
  if (declared < 0)
    fail('cdiVersion', `must be one of ${RELEASES.join(', ')}, not ${quoted(spec.cdiVersion)}`);
  if (declared >= RELEASES.indexOf('1.1.0') && usesOldMonitoring(spec))
    fail('intelRdt', 'has no enableCMT or enableMBM since 1.1.0; write enableMonitoring');
  for (const [since, feature, isUsed] of FEATURES) {
    if (RELEASES.indexOf(since) > declared && isUsed(spec))
      fail('cdiVersion', `must be at least ${since} for ${feature}`);
  }
}
