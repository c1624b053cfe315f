import type { Resource } from '../../images/gc/labels.ts';
import type { Images } from '../../images/images.ts';
import { namespaceOf } from '../../services/namespace.ts';
import type { CallContext } from '../../ttrpc/service.ts';

/**
 * Puts a resource under the lease in the call's `containerd-lease` header; NotFound if there is no such
 * lease. With no header it is kept until the next deletion in its namespace. Call it before making or
 * looking for the resource, or in the same turn of the event loop.
 */
export function leaseResource(
  { leases }: Pick<Images, 'leases'>,
  context: CallContext,
  resource: Resource,
): void {
  const id = context.metadata['containerd-lease'];
  if (id) leases.add(namespaceOf(context), id, resource);
  else leases.spare(namespaceOf(context), resource);
}
