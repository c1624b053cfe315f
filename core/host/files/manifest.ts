// plugins.d/NAME.toml: when a plugin starts, who needs it and what it may do.
import { parseToml } from '../../base/documents.ts';
import { checkSchema } from '../../base/schema.ts';
import { ADJUSTABLE_FIELDS } from '../../nri/fields.ts';
import { durationMs, durationSchema } from '../config.ts';

/** An object kind, and the other words that a user may type for it. */
export interface KindEntry {
  name: string;
  aliases: string[];
}

export type Provided = keyof Manifest['provides'];

/** As written. */
export interface ManifestFile {
  /** Of a bundled plugin, which has no file name to carry it. */
  index?: string;
  enabled?: boolean;
  start?: 'always' | 'on-demand';
  timeout?: string;
  on_failure?: 'fail' | 'skip';
  calls?: 'all' | 'needed';
  late?: boolean;
  allow?: string[];
  needed_by?: {
    annotations?: string[];
    cdi_devices?: boolean;
    net_devices?: boolean;
    config_switches?: string[];
  };
  provides?: {
    snapshotters?: string[];
    kinds?: (string | { name: string; aliases?: string[] })[];
    commands?: string[];
  };
}

/** With defaults filled in. */
export interface Manifest {
  enabled: boolean;
  onDemand: boolean;
  timeoutMs: number | undefined;
  /** A workload that needs the plugin fails without it. */
  required: boolean;
  neededOnly: boolean;
  late: boolean;
  allow: string[] | undefined;
  /** Undefined: every workload. */
  neededBy:
    | { annotations: string[]; cdiDevices: boolean; netDevices: boolean; configSwitches: string[] }
    | undefined;
  provides: { snapshotters: string[]; kinds: KindEntry[]; commands: string[] };
}

/** What a workload asks for. */
export interface Demands {
  annotationKeys: string[];
  cdiDevices: boolean;
  netDevices: boolean;
}

const flag = { type: 'boolean' };
const names = { type: 'array', items: { type: 'string', minLength: 1 } };
const table = (properties: object): object => ({ type: 'object', additionalProperties: false, properties });

const word = { type: 'string', pattern: '^[A-Za-z0-9][A-Za-z0-9_.-]*$' };
const words = { type: 'array', items: word };
// A name, or a table. `if` keeps an error to the form that was meant.
const kind = {
  if: { type: 'object' },
  // biome-ignore lint/suspicious/noThenProperty: JSON Schema's keyword
  then: { ...table({ name: word, aliases: words }), required: ['name'] },
  else: word,
};

const schema = table({
  index: { type: 'string', pattern: '^\\d\\d$' },
  enabled: flag,
  start: { enum: ['always', 'on-demand'] },
  timeout: durationSchema,
  on_failure: { enum: ['fail', 'skip'] },
  calls: { enum: ['all', 'needed'] },
  late: flag,
  allow: { type: 'array', items: { enum: ADJUSTABLE_FIELDS } },
  needed_by: table({ annotations: names, cdi_devices: flag, net_devices: flag, config_switches: names }),
  provides: table({ snapshotters: names, kinds: { type: 'array', items: kind }, commands: words }),
});

export async function parseManifest(text: string, path: string): Promise<ManifestFile> {
  return checkSchema(schema, await parseToml(text, path), path);
}

/** `own` overrides `bundled` key by key, inside tables too. */
export function resolveManifest(own: ManifestFile = {}, bundled: ManifestFile = {}): Manifest {
  const file = { ...bundled, ...own };
  const neededBy = file.needed_by && { ...bundled.needed_by, ...own.needed_by };
  const { snapshotters = [], kinds = [], commands = [] } = { ...bundled.provides, ...own.provides };
  return {
    enabled: file.enabled ?? true,
    onDemand: file.start === 'on-demand',
    timeoutMs: file.timeout === undefined ? undefined : durationMs(file.timeout),
    required: file.on_failure ? file.on_failure === 'fail' : neededBy !== undefined,
    neededOnly: file.calls === 'needed',
    late: file.late ?? false,
    allow: file.allow,
    neededBy: neededBy && {
      annotations: neededBy.annotations ?? [],
      cdiDevices: neededBy.cdi_devices ?? false,
      netDevices: neededBy.net_devices ?? false,
      configSwitches: neededBy.config_switches ?? [],
    },
    provides: {
      snapshotters,
      kinds: kinds.map((entry) => ({
        aliases: [],
        ...(typeof entry === 'string' ? { name: entry } : entry),
      })),
      commands,
    },
  };
}

/** `*` stands for any text, slashes included. No regular expression, so no key can make it backtrack. */
export function matchesGlob(glob: string, text: string): boolean {
  const [head = '', ...parts] = glob.split('*');
  const tail = parts.pop();
  if (tail === undefined) return text === glob;
  if (!text.startsWith(head)) return false;
  let at = head.length;
  for (const part of parts) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return text.length - tail.length >= at && text.endsWith(tail);
}

export function isNeededBy({ neededBy }: Manifest, demands: Demands): boolean {
  return (
    !neededBy ||
    (neededBy.cdiDevices && demands.cdiDevices) ||
    (neededBy.netDevices && demands.netDevices) ||
    neededBy.annotations.some((glob) => demands.annotationKeys.some((key) => matchesGlob(glob, key)))
  );
}
