import { DavitError } from 'davit/sdk';
import { type Edits, isEmpty, readEdits } from './edits.ts';
import { DEVICE_NAME, KIND } from './names.ts';
import { fail, matching, record, refuseRepeats, requiredText, textMap, valuesOf } from './shapes.ts';
import { parseDocuments } from './syntax.ts';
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
  devices: valuesOf(
    record<Device>({
      name: matching(DEVICE_NAME, 'letters and digits, with _.:- between them'),
      annotations: textMap,
      containerEdits: readEdits,
    }),
  ),
  containerEdits: readEdits,
});

function checkedSpec(document: unknown): Spec {
  const spec = readSpec(document, '');
  if (spec.devices.length === 0) fail('devices', 'must list at least one device');
  refuseRepeats(spec.devices, 'name', 'devices');
  const empty = spec.devices.findIndex(({ containerEdits }) => isEmpty(containerEdits));
  if (empty >= 0) fail(`devices[${empty}].containerEdits`, 'must not be empty');
  checkVersion(spec);
  return spec;
}

/** One spec for each document in a JSON or YAML text. Errors name `path`, the field and the cause. */
export async function parseSpecs(text: string, path: string): Promise<Spec[]> {
  let source = path;
  const documents = await parseDocuments(text, path);
  try {
    if (documents.length === 0) fail('the file', 'is empty');
    return documents.map((document, index) => {
      if (documents.length > 1) source = `${path}, document ${index + 1}`;
      return checkedSpec(document);
    });
  } catch (cause) {
    throw new DavitError('InvalidArgument', `${source}: ${(cause as Error).message}`, { cause });
  }
}
