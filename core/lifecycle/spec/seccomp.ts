import { isAbsolute } from 'node:path';
import {
  type LinuxContainerSecurityContext,
  SecurityProfile_ProfileType as ProfileType,
} from '../../../proto/gen/cri.ts';
import { parseJsonDocument } from '../../base/documents.ts';
import { DavitError, unlessMissing } from '../../base/errors.ts';
import type { Seccomp } from '../../base/oci-spec.ts';
import { checkSchema } from '../../base/schema.ts';
import { readTextFile } from '../../base/text.ts';
import { type ConditionalProfile, settleConditions } from './seccomp-conditions.ts';
import { defaultSeccomp } from './seccomp-default.ts';

const listOf = (items: object): object => ({ type: ['array', 'null'], items });
const NAMES = listOf({ type: 'string' });
const CONDITION = {
  type: ['object', 'null'],
  properties: { caps: NAMES, arches: NAMES, minKernel: { type: 'string' } },
};
/** What davit reads itself. The OCI runtime checks the rest. */
const SCHEMA = {
  type: 'object',
  required: ['defaultAction'],
  properties: {
    defaultAction: { type: 'string' },
    archMap: listOf({ type: 'object', properties: { subArchitectures: NAMES } }),
    syscalls: listOf({
      type: 'object',
      required: ['action'],
      properties: { names: NAMES, name: { type: 'string' }, includes: CONDITION, excludes: CONDITION },
    }),
  },
};

async function readProfile(path: string, capabilities: string[]): Promise<Seccomp> {
  const text = isAbsolute(path) ? unlessMissing(() => readTextFile(path)) : undefined;
  if (text === undefined)
    throw new DavitError('InvalidArgument', `seccomp profile ${JSON.stringify(path)}: no such absolute path`);
  const profile = await checkSchema<ConditionalProfile>(SCHEMA, parseJsonDocument(text, path), path);
  return settleConditions(profile, capabilities);
}

/** As CRI lays down, a container that names no profile is unconfined. */
export async function seccompFor(
  security: LinuxContainerSecurityContext,
  capabilities: string[],
): Promise<Seccomp | undefined> {
  const { seccomp, seccompProfilePath: legacy } = security;
  if (security.privileged || seccomp?.profileType === ProfileType.Unconfined) return undefined;
  if (seccomp?.profileType === ProfileType.Localhost)
    return readProfile(seccomp.localhostRef.replace(/^localhost\//, ''), capabilities);
  if (seccomp || legacy === 'runtime/default' || legacy === 'docker/default')
    return defaultSeccomp(capabilities);
  if (legacy.startsWith('localhost/')) return readProfile(legacy.slice('localhost/'.length), capabilities);
  if (legacy === '' || legacy === 'unconfined') return undefined;
  throw new DavitError(
    'InvalidArgument',
    `seccomp profile ${JSON.stringify(legacy)}: write runtime/default, unconfined or localhost/PATH`,
  );
}
