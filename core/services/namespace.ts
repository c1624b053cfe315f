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

/** containerd's rule for names. */
export function isIdentifier(name: string): boolean {
  return name.length <= MAX_LENGTH && IDENTIFIER.test(name);
}

/** The namespace that a call names. */
export function namespaceOf({ metadata }: Pick<CallContext, 'metadata'>): string {
  return checkNamespace(metadata[GRPC_HEADER] || metadata[TTRPC_HEADER] || 'default');
}

export function checkNamespace(namespace: string): string {
  if (isIdentifier(namespace)) return namespace;
  throw new DavitError(
    'InvalidArgument',
    `invalid namespace ${JSON.stringify(namespace.slice(0, 100))}; use up to ${MAX_LENGTH} letters and digits, with single dots, dashes or underscores between them`,
  );
}
