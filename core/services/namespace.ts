import { DavitError } from '../base/errors.ts';
import type { CallContext } from '../ttrpc/service.ts';

const IDENTIFIER = /^[A-Za-z0-9]+(?:[._-][A-Za-z0-9]+)*$/;
const MAX_LENGTH = 76;
const GRPC_HEADER = 'containerd-namespace';
const TTRPC_HEADER = 'containerd-namespace-ttrpc';

/** Names a namespace to a server, whichever transport it listens on. */
export function namespaceHeaders(namespace: string): Record<string, string> {
  return { [GRPC_HEADER]: namespace, [TTRPC_HEADER]: namespace };
}

/** The namespace that a call names, held to containerd's rule for identifiers. */
export function namespaceOf({ metadata }: Pick<CallContext, 'metadata'>): string {
  const namespace = metadata[GRPC_HEADER] || metadata[TTRPC_HEADER] || 'default';
  if (namespace.length <= MAX_LENGTH && IDENTIFIER.test(namespace)) return namespace;
  throw new DavitError(
    'InvalidArgument',
    `invalid namespace ${JSON.stringify(namespace)}; use up to ${MAX_LENGTH} letters and digits, with single dots, dashes or underscores between them`,
  );
}
