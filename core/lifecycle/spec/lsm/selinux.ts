// SELinux labels. All containers share a type; a pair of categories keeps one pod from another's files.
import { randomInt } from 'node:crypto';
import { existsSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import type { SELinuxOption } from '../../../../proto/gen/cri.ts';
import { DavitError, errnoOf, unlessMissing } from '../../../base/errors.ts';

export interface Labels {
  process: string;
  mount: string;
}

const CATEGORIES = 1024;
const NAME = /^[\w.-]*$/;
const SENSITIVITY = String.raw`s\d+(:c\d+([.,]c\d+)*)?`;
const LEVEL = new RegExp(`^(${SENSITIVITY}(-${SENSITIVITY})?)?$`);

/** A level that none of `taken` has. There are 523,776, far more than a node has pods. */
export function freeLevel(
  taken: ReadonlySet<string | undefined>,
  pick: (below: number) => number = randomInt,
): string {
  for (;;) {
    const [first, second] = [pick(CATEGORIES), pick(CATEGORIES)];
    const level = `s0:c${Math.min(first, second)},c${Math.max(first, second)}`;
    if (first !== second && !taken.has(level)) return level;
  }
}

function checkOptions(options: Partial<SELinuxOption>): void {
  for (const field of ['user', 'role', 'type', 'level'] as const) {
    const value = options[field] ?? '';
    if ((field === 'level' ? LEVEL : NAME).test(value)) continue;
    const kind = field === 'level' ? 'a level such as s0:c4,c5' : 'a name';
    throw new DavitError(
      'InvalidArgument',
      `selinux_options.${field}: ${JSON.stringify(value)} is not ${kind}`,
    );
  }
}

function withParts(label: string, parts: Partial<SELinuxOption>): string {
  const [user, role, type] = label.split(':');
  return [parts.user || user, parts.role || role, parts.type || type, parts.level].join(':');
}

/** The host's SELinux, as seen under `root`. */
export class SeLinux {
  readonly #root: string;

  constructor(root = '/') {
    this.#root = root;
  }

  get enabled(): boolean {
    // The file system is there before any policy is, and until then every process is `kernel`.
    return (
      existsSync(join(this.#root, 'sys/fs/selinux/enforce')) &&
      !/^kernel\b/.test(this.#read('proc/self/attr/current'))
    );
  }

  /** The policy's labels for containers, with the parts that `options` sets. `level` is for when it sets none. */
  labels(options: Partial<SELinuxOption>, level: string): Labels {
    checkOptions(options);
    const base = this.#policyLabels();
    const parts = { ...options, level: options.level || level };
    const labels = {
      process: withParts(base.process, parts),
      mount: withParts(base.mount, { user: parts.user, level: parts.level }),
    };
    for (const label of Object.values(labels)) this.#askKernel(label);
    return labels;
  }

  #read(path: string): string {
    return unlessMissing(() => readFileSync(join(this.#root, path), 'utf8')) ?? '';
  }

  #policyLabels(): Labels {
    const setting = (text: string, key: string): string | undefined =>
      new RegExp(`^\\s*${key}\\s*=\\s*"?([^"\\s]+)`, 'm').exec(text)?.[1];
    const policy = setting(this.#read('etc/selinux/config'), 'SELINUXTYPE') ?? 'targeted';
    const path = `/etc/selinux/${policy}/contexts/lxc_contexts`;
    const contexts = this.#read(path);
    const [process, mount] = [setting(contexts, 'process'), setting(contexts, 'file')];
    if (process && mount) return { process, mount };
    throw new DavitError(
      'FailedPrecondition',
      `SELinux is enabled, but ${path} gives no process and file labels; install the policy for containers`,
    );
  }

  #askKernel(label: string): void {
    try {
      writeFileSync(join(this.#root, 'sys/fs/selinux/context'), label, { flag: 'r+' });
    } catch (cause) {
      if (errnoOf(cause) !== 'EINVAL') throw cause;
      throw new DavitError('InvalidArgument', `selinux_options: the policy has no label ${label}`, { cause });
    }
  }
}
