import {
  NamespaceCreate,
  NamespaceDelete,
  NamespaceUpdate,
} from '../../../proto/gen/containerd/event-types.ts';
import { NamespacesService } from '../../../proto/gen/containerd/namespaces.ts';
import { codeOf, DavitError, wrap } from '../../base/errors.ts';
import { checkNamespace } from '../../services/namespace.ts';
import { type Implementation, implement } from '../../ttrpc/service.ts';
import { packAny } from './any.ts';
import { compileFilters } from './filters.ts';
import { checkedLabels, labelAt, updatedLabels } from './labels.ts';
import type { ContainerdParts } from './parts.ts';

/** Keeps a namespace's record, which every pull and run reads, small. */
const MAX_LABELS = 256;

/** Asks the snapshotters themselves, since those in other processes keep their own records. */
async function snapshotsIn({ namespaces, snapshots }: ContainerdParts, name: string): Promise<string[]> {
  const found: string[] = [];
  for (const snapshotter of namespaces.snapshottersUsed(name)) {
    const listed = await snapshots.survey(snapshotter, name).catch((error: unknown) => {
      // One that has been uninstalled must not keep the namespace for ever.
      if (codeOf(error) === 'NotFound') return [];
      throw wrap(`list the snapshots of namespace ${name} in ${snapshotter}`, error);
    });
    if (listed.length > 0) found.push(`snapshots.${snapshotter}`);
  }
  return found;
}

function inUsersWords(table: string): string {
  return table === 'container-definitions'
    ? 'containers'
    : table.replace(/^snapshots\.(.+)/s, '$1 snapshots');
}

async function removeIfEmpty(parts: ContainerdParts, name: string): Promise<void> {
  const { namespaces, images } = parts;
  if (!namespaces.exists(name)) throw new DavitError('NotFound', `there is no namespace ${name}`);
  // What is only waiting to be collected is no reason to refuse.
  await images.collect();
  const tables = [...(await snapshotsIn(parts, name)), ...namespaces.holdings(name)];
  const held = new Set(tables.map(inUsersWords));
  if (images.leases.held(name).length > 0) held.add('work in progress');
  if (held.size > 0) {
    const kinds = [...held].sort();
    throw new DavitError('FailedPrecondition', `namespace ${name} is not empty: it has ${kinds.join(', ')}`);
  }
  namespaces.remove(name);
}

export function namespacesService(parts: ContainerdParts): Implementation {
  const { namespaces, events } = parts;
  const save = (name: string, labels: Record<string, string>): void => {
    if (Object.keys(labels).length > MAX_LABELS)
      throw new DavitError('InvalidArgument', `a namespace takes up to ${MAX_LABELS} labels`);
    namespaces.save(name, labels);
  };
  return implement(NamespacesService, {
    // Never NotFound: clients read the defaults of a namespace before they first use it.
    get: ({ name }) => ({ namespace: { name, labels: namespaces.labels(checkNamespace(name)) } }),
    list({ filter }) {
      const matches = compileFilters([filter]);
      const all = namespaces.list().map((name) => ({ name, labels: namespaces.labels(name) }));
      return {
        namespaces: all.filter(({ name, labels }) =>
          matches(([field, ...key]) => {
            if (field === 'labels') return labelAt(labels, key);
            return field === 'name' ? name : undefined;
          }),
        ),
      };
    },
    create({ namespace }) {
      const name = checkNamespace(namespace?.name ?? '');
      if (namespaces.exists(name)) throw new DavitError('AlreadyExists', `namespace ${name} already exists`);
      const labels = checkedLabels(namespace?.labels ?? {});
      save(name, labels);
      events.publish(name, '/namespaces/create', packAny(NamespaceCreate, { name, labels }));
      return { namespace: { name, labels } };
    },
    update({ namespace, updateMask }) {
      const name = checkNamespace(namespace?.name ?? '');
      const labels = updatedLabels(namespaces.labels(name), namespace?.labels ?? {}, updateMask?.paths);
      save(name, labels);
      events.publish(name, '/namespaces/update', packAny(NamespaceUpdate, { name, labels }));
      return { namespace: { name, labels } };
    },
    async delete({ name }) {
      await removeIfEmpty(parts, checkNamespace(name));
      events.publish(name, '/namespaces/delete', packAny(NamespaceDelete, { name }));
      return {};
    },
  });
}
