// The NRI 0.1 form of a plugin: one process for each call, with JSON on stdin and stdout.
import { Console } from 'node:console';
import { buffer } from 'node:stream/consumers';
import { DavitError, messageOf } from '../base/errors.ts';
import { parseJson, stringifyJson } from '../base/json.ts';
import { checkSchema } from '../base/schema.ts';
import { decodeText } from '../base/text.ts';
import { scopedAnnotation } from '../nri/annotations.ts';
import { STDIN_STATES, type StdinState } from '../nri/protocol.ts';
import type { Resources } from './plugin.ts';

type Metadata = Record<string, string>;

export interface StdinEvent<Config = unknown> {
  /** The `conf` of the plugin's entry in its list, or `{}`. */
  config: Config;
  id: string;
  podId: string;
  /** The call is about the pod itself, and not a container in it. */
  isPod: boolean;
  pid: number | undefined;
  /** The pod's. */
  labels: Record<string, string>;
  annotations: Record<string, string>;
  /** The annotation `KEY/pod`, else `KEY`. This form is not told a container's name. */
  annotation(key: string): string | undefined;
  resources: Resources;
  /** Paths by OCI type, such as `network`; empty for a namespace that is new. */
  namespaces: Record<string, string>;
  cgroupsPath: string;
  /** Those of the plugins that ran before this one. */
  results: { plugin: string; metadata: Metadata }[];
  /** Adds to this plugin's result, for the plugins after it. */
  setMetadata(key: string, value: string): void;
}

/** Cannot change the spec: it acts on what exists. Throwing from `create` refuses the start. */
export interface StdinPlugin<Config = unknown>
  extends Partial<Record<StdinState, (event: StdinEvent<Config>) => unknown>> {
  name: string;
  /** A JSON Schema checks the config and fills in defaults. */
  config?: { schema: object };
}

interface Request {
  version: string;
  state: StdinState;
  id: string;
  sandboxID?: string;
  pid?: number;
  labels?: Record<string, string> | null;
  conf?: unknown;
  spec?: Partial<Pick<StdinEvent, 'annotations' | 'resources' | 'namespaces' | 'cgroupsPath'>> | null;
  results?: { plugin: string; metadata?: Metadata | null }[] | null;
}

/** Checked by hand: loading a schema validator would double the time of every call. */
function parseRequest(bytes: Uint8Array): Request {
  let request: Partial<Request> | null;
  try {
    request = parseJson(decodeText(bytes, 'stdin')) as Partial<Request> | null;
  } catch (cause) {
    throw new DavitError('InvalidArgument', `stdin is not a JSON request: ${messageOf(cause)}`, { cause });
  }
  if (typeof request?.id !== 'string') throw new DavitError('InvalidArgument', 'stdin: id is required');
  if (!STDIN_STATES.includes(request.state as StdinState)) {
    throw new DavitError('InvalidArgument', `stdin: state must be one of ${STDIN_STATES.join(', ')}`);
  }
  return request as Request;
}

async function invoke<Config>(plugin: StdinPlugin<Config>, request: Request): Promise<Metadata> {
  const { state, id, sandboxID = '', pid, labels, spec, results } = request;
  const conf = request.conf ?? {};
  const annotations = spec?.annotations ?? {};
  const metadata = new Map<string, string>();
  await plugin[state]?.({
    config: plugin.config ? await checkSchema<Config>(plugin.config.schema, conf, 'conf') : (conf as Config),
    id,
    podId: sandboxID,
    isPod: id === sandboxID,
    pid,
    labels: labels ?? {},
    annotations,
    annotation: (key) => scopedAnnotation(annotations, key),
    resources: spec?.resources ?? {},
    namespaces: spec?.namespaces ?? {},
    cgroupsPath: spec?.cgroupsPath ?? '',
    results: (results ?? []).map((result) => ({ plugin: result.plugin, metadata: result.metadata ?? {} })),
    setMetadata: (key, value) => void metadata.set(key, value),
  });
  return Object.fromEntries(metadata);
}

/** Gives a stdin plugin its types; `runStdinPlugin` runs it. */
export function defineStdinPlugin<Config = unknown>(plugin: StdinPlugin<Config>): StdinPlugin<Config> {
  return plugin;
}

/** Answers one request and exits. Stdout is kept for the result, so `console` writes to stderr. */
export async function runStdinPlugin<Config>(plugin: StdinPlugin<Config>): Promise<never> {
  globalThis.console = new Console(process.stderr);
  if (process.argv[2] !== 'invoke') {
    const advice =
      'list it in /etc/nri/resource.d, or run it with the argument "invoke" and a request on stdin';
    console.error(`${plugin.name}: this is a stdin plugin; ${advice}`);
    process.exit(1);
  }
  const result = { plugin: plugin.name, version: '0.1', error: '', metadata: {} };
  try {
    const request = parseRequest(await buffer(process.stdin));
    result.version = request.version ?? result.version;
    result.metadata = await invoke(plugin, request);
  } catch (error) {
    // An empty error would read as success.
    result.error = messageOf(error) || 'it failed and gave no reason';
  }
  await new Promise((resolve) => process.stdout.write(`${stringifyJson(result)}\n`, resolve));
  process.exit(0);
}
