// Reads the OCI JSON that containerd's clients send, checking the parts that davit and its plugins rely on.

import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import { DavitError, messageOf } from '../../base/errors.ts';
import { isObject, parseJson } from '../../base/json.ts';
import type { Process, Resources, Spec } from '../../base/oci-spec.ts';

const SIZE_LIMIT = 4 * 1024 * 1024;

const isText = (value: unknown): boolean => typeof value === 'string';
const isListOf = (value: unknown, isItem: (item: unknown) => boolean): boolean =>
  Array.isArray(value) && value.every(isItem);
const having =
  (key: string) =>
  (item: unknown): boolean =>
    isObject(item) && isText(item[key]);

function check(field: string, isRight: unknown, kind: string): void {
  if (!isRight) throw new DavitError('InvalidArgument', `${field} must be ${kind}`);
}

function read<T>(field: string, packed: Any | undefined): T {
  const bytes = packed?.value ?? new Uint8Array();
  check(field, bytes.length <= SIZE_LIMIT, `at most ${SIZE_LIMIT} bytes`);
  let value: unknown;
  try {
    value = parseJson(Buffer.from(bytes).toString());
  } catch (cause) {
    throw new DavitError('InvalidArgument', `${field} is not JSON: ${messageOf(cause)}`, { cause });
  }
  check(field, isObject(value), 'an object');
  return value as T;
}

function checkProcess(field: string, process: Process | undefined): Process {
  check(`${field}.args`, isListOf(process?.args, isText) && process?.args.length, 'a command, as a list');
  check(`${field}.env`, isListOf(process?.env ?? [], isText), 'a list of strings');
  check(`${field}.user`, isObject(process?.user), 'an object');
  return process as Process;
}

export function readProcess(packed: Any | undefined): Process {
  return checkProcess('spec', read<Process>('spec', packed));
}

export function readResources(packed: Any | undefined): Resources {
  return read('resources', packed);
}

export function readSpec(packed: Any | undefined): Spec {
  const spec = read<Spec>('spec', packed);
  checkProcess('spec.process', spec.process);
  check('spec.root', having('path')(spec.root), 'an object with a path');
  check('spec.linux', isObject(spec.linux), 'an object');
  check(
    'spec.linux.namespaces',
    isListOf(spec.linux.namespaces ?? [], having('type')),
    'a list of namespaces',
  );
  check('spec.mounts', isListOf(spec.mounts ?? [], having('destination')), 'a list of mounts');
  const annotations = spec.annotations ?? {};
  check(
    'spec.annotations',
    isObject(annotations) && Object.values(annotations).every(isText),
    'a map of strings',
  );
  return spec;
}
