import { randomUUID } from 'node:crypto';
import * as wire from '../../../proto/gen/containerd/leases.ts';
import { DavitError } from '../../base/errors.ts';
import { parseDigest } from '../../content/digest.ts';
import type { Resource } from '../../images/gc/labels.ts';
import type { Lease } from '../../images/gc/leases.ts';
import { namespaceOf } from '../../services/namespace.ts';
import { timestampOfMillis } from '../../services/timestamp.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { compileFilters, type FieldReader } from './filters.ts';
import { checkedLabels, labelAt } from './labels.ts';
import type { ContainerdParts } from './parts.ts';

const RESOURCE_TYPE = /^(?:content|ingests|images|snapshots\/[^/]+)$/;

function toWire({ id, labels, createdAt }: Lease): wire.Lease {
  return { id, labels, createdAt: timestampOfMillis(+createdAt) };
}

function checkedResource(resource: wire.Resource | undefined): Resource {
  if (!resource?.id) throw new DavitError('InvalidArgument', 'a resource needs an id');
  const { id, type } = resource;
  if (type === 'content') parseDigest(id);
  if (RESOURCE_TYPE.test(type)) return { id, type };
  throw new DavitError(
    type === 'snapshots' ? 'InvalidArgument' : 'Unimplemented',
    `a lease cannot hold ${JSON.stringify(type)}; use content, ingests, images or snapshots/SNAPSHOTTER`,
  );
}

function fieldsOf({ id, labels }: Lease): FieldReader {
  return ([field, ...rest]) => {
    if (field === 'labels') return labelAt(labels, rest);
    return field === 'id' ? id : undefined;
  };
}

export function leasesService({ images }: ContainerdParts): Implementation {
  const { leases } = images;
  return implement(wire.LeasesService, {
    create(request, context) {
      const id = request.id || randomUUID();
      leases.create(namespaceOf(context), id, checkedLabels(request.labels));
      return { lease: toWire(leases.get(namespaceOf(context), id)) };
    },
    async delete({ id, sync }, context) {
      const namespace = namespaceOf(context);
      leases.remove(namespace, leases.get(namespace, id).id);
      await images.collectAfterDelete(namespace, sync);
      return {};
    },
    list({ filters }, context) {
      const matches = compileFilters(filters);
      return {
        leases: leases
          .list(namespaceOf(context))
          .filter((lease) => matches(fieldsOf(lease)))
          .map(toWire),
      };
    },
    addResource({ id, resource }, context) {
      leases.add(namespaceOf(context), id, checkedResource(resource));
      return {};
    },
    deleteResource({ id, resource }, context) {
      leases.drop(namespaceOf(context), id, checkedResource(resource));
      images.collectAfterChange();
      return {};
    },
    listResources: ({ id }, context) => ({ resources: leases.get(namespaceOf(context), id).resources }),
  });
}
