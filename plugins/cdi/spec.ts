import { DavitError, parseJsonDocument } from 'davit/sdk';
import { type Edits, isEmpty, readEdits } from './edits.ts';
import { DEVICE_NAME, KIND } from './names.ts';
import { fail, listOf, matching, record, requiredText, textMap } from './shapes.ts';
import { checkVersion } from './versions.ts';

export interface Device {
  name: string;
  annotations: Record<string, string>;
  containerEdits: Edits;
}

export interface Spec {
  cdiVersion: string;
  kind: string;
  annotations: Record<string, string>;
  devices: Device[];
  /** Applied once, if any of the devices is asked for. */
  containerEdits: Edits;
}

const readSpec = record<Spec>({
  cdiVersion: requiredText,
  kind: matching(KIND, 'VENDOR/CLASS'),
  annotations: textMap,
  devices: listOf(
    record<Device>({
      name: matching(DEVICE_NAME, 'letters and digits, with _.:- between them'),
      annotations: textMap,
      containerEdits: readEdits,
    }),
  ),
  containerEdits: readEdits,
});

function refuseRepeats(values: string[], field: string): void {
  const seen = new Set<string>();
  for (const value of values) {
    if (seen.has(value)) fail(field, `has ${JSON.stringify(value)} twice`);
    seen.add(value);
  }
}

function checkedSpec(document: unknown): Spec {
  const spec = readSpec(document, '');
  if (spec.devices.length === 0) fail('devices', 'must list at least one device');
  refuseRepeats(
    spec.devices.map(({ name }) => name),
    'devices',
  );
  const empty = spec.devices.findIndex(({ containerEdits }) => isEmpty(containerEdits));
  if (empty >= 0) fail(`devices[${empty}].containerEdits`, 'must not be empty');
  for (const { netDevices } of [spec, ...spec.devices].map(({ containerEdits }) => containerEdits)) {
    refuseRepeats(
      netDevices.map(({ hostInterfaceName }) => hostInterfaceName),
      'netDevices',
    );
    refuseRepeats(
      netDevices.map(({ name }) => name),
      'netDevices',
    );
  }
  checkVersion(spec);
  return spec;
}

async function parseDocuments(text: string): Promise<unknown[]> {
  try {
    return [parseJsonDocument(text, 'JSON')];
  } catch {
    // Scalars stay text here, for `shapes.ts` to interpret.
    const { parseAllDocuments } = await import('yaml');
    const documents = parseAllDocuments(text, {
      schema: 'failsafe',
      customTags: ['null'],
      merge: true,
      logLevel: 'silent',
    });
    const [error] = documents.flatMap(({ errors }) => errors);
    if (error) throw error;
    return documents.map((document) => document.toJS()).filter((value) => value !== null);
  }
}

/** One spec for each document in a JSON or YAML text. Errors name `path`, the field and the cause. */
export async function parseSpecs(text: string, path: string): Promise<Spec[]> {
  try {
    const documents = await parseDocuments(text);
    if (documents.length === 0) fail('the file', 'is empty');
    return documents.map(checkedSpec);
  } catch (cause) {
    const [line = ''] = (cause as Error).message.split('\n');
    throw new DavitError('InvalidArgument', `${path}: ${line.replace(/:$/, '')}`, { cause });
  }
}
