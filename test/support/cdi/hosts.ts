// One request for CDI devices, put to the cdi plugin and the merge, or to CDI's own library.
import { execFileSync } from 'node:child_process';
import { symlinkSync } from 'node:fs';
import { join } from 'node:path';
import type { Spec } from '../../../core/base/oci-spec.ts';
import { readTextFile } from '../../../core/base/text.ts';
import { applyAdjustment } from '../../../core/nri/apply.ts';
import { containerView } from '../../../core/nri/convert.ts';
import { CreateMerge } from '../../../core/nri/create-merge.ts';
import { Connection } from '../../../core/sdk/testing/connection.ts';
import { cdiPlugin } from '../../../plugins/cdi/plugin.ts';
import { parseSpecs } from '../../../plugins/cdi/spec.ts';
import * as nri from '../../../proto/gen/nri.ts';
import { ok, run } from '../process.ts';
import { scratch, writeFile } from '../tools.ts';

export interface Scenario {
  /** By path, which starts with `etc/` or `run/`. */
  files: Record<string, string>;
  names: string[];
  annotations?: Record<string, string>;
  spec: Spec;
}

export interface Outcome {
  broken: string[];
  /** Why each is broken; ours only. */
  problems?: string[];
  refusal?: string;
  spec?: Spec;
}

type Request = Omit<Scenario, 'files'> & { folders: string[]; paths: string[] };

/** A folder with a node of each type, which nothing opens, and things that are not nodes. */
export function hostNodes(): string {
  const folder = scratch();
  for (const node of ['-m640 char c 240 70000', '-m660 block b 241 3', '-m600 fifo p'])
    execFileSync('mknod', node.split(' '), { cwd: folder });
  symlinkSync('char', join(folder, 'link'));
  writeFile(join(folder, 'file'), '');
  return folder;
}

export function written({ files, ...rest }: Scenario): Request {
  const root = scratch();
  const paths = Object.entries(files).map(([path, text]) => writeFile(join(root, path), text));
  return { ...rest, folders: [join(root, 'etc'), join(root, 'run')], paths: paths.sort() };
}

export async function playUpstream(oracle: string, requests: Request[]): Promise<Outcome[]> {
  const input = requests.map((request) => JSON.stringify(request)).join('\n');
  return (await ok(run(oracle, [], { input }))).split('\n').map((line) => JSON.parse(line));
}

export async function playOurs({ folders, paths, names, annotations, spec }: Request): Promise<Outcome> {
  const broken: string[] = [];
  const problems: string[] = [];
  for (const path of paths)
    await parseSpecs(readTextFile(path), path).catch(({ message }) => {
      broken.push(path);
      problems.push(message);
    });
  const options = { late: true };
  const plugin = new Connection(cdiPlugin(folders), options, async () => []);
  const facts = {
    id: 'c',
    podSandboxId: 'p',
    name: 'main',
    cdiDevices: names,
    state: nri.ContainerState.CONTAINER_UNKNOWN,
    pid: 0,
  };
  const merge = new CreateMerge(containerView({ ...spec, annotations }, facts));
  await plugin.configure();
  try {
    const request = { pod: nri.PodSandbox.create({ id: 'p' }), container: merge.view(options) };
    merge.add(plugin.id, await plugin.call('createContainer', request), options);
  } catch (error) {
    return { broken, problems, refusal: (error as Error).message };
  } finally {
    await plugin.close();
  }
  if (merge.unresolvedCdiDevices.length > 0)
    throw new Error(`left unresolved: ${merge.unresolvedCdiDevices}`);
  return { broken, problems, spec: JSON.parse(JSON.stringify(applyAdjustment(spec, merge.adjustment))) };
}
