import { DavitError } from '../base/errors.ts';
import type { CallContext } from '../ttrpc/service.ts';

const IDENTIFIER = /^[A-Za-z0-9]+(?:[._-][A-Za-z0-9]+)*$/;
const MAX_LENGTH = 76;

/** The namespace that a call names, held to containerd's rule for identifiers. */
export function namespaceOf({ metadata }: Pick<CallContext, 'metadata'>): string {
  const namespace = metadata['containerd-namespace'] || 'default';
  if (namespace.length <= MAX_LENGTH && IDENTIFIER.test(namespace)) return namespace;
  throw new DavitError(
    'InvalidArgument',
    `invalid namespace ${JSON.stringify(namespace)}; use up to ${MAX_LENGTH} letters and digits, with single dots, dashes or underscores between them`,
  );
}
