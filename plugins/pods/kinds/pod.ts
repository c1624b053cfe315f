import { randomUUID } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import { DavitError, type KindDefinition } from 'davit/sdk';
import type { Config } from '../config.ts';
import { newRecord } from '../record.ts';
import type { Controller } from '../run/controller.ts';
import { checkPod, containersOf, type Pod } from '../spec/index.ts';
import { asStored } from '../store.ts';
import { columns, wideColumns } from '../view/columns.ts';
import { describePod } from '../view/describe.ts';
import { type ShownPod, showPod } from '../view/status.ts';

const isEmpty = (value: unknown): boolean =>
  value === undefined || (value instanceof Object && Object.keys(value).length === 0);

/** The path of the first field in which two values differ. kubectl writes `resources: {}` for none. */
function difference(before: unknown, after: unknown, path: string): string | undefined {
  if (isDeepStrictEqual(before, after) || (isEmpty(before) && isEmpty(after))) return undefined;
  if (!(before instanceof Object && after instanceof Object)) return path;
  for (const key of Object.keys({ ...before, ...after })) {
    const inner = Array.isArray(before) ? `${path}[${key}]` : `${path}.${key}`;
    const found = difference(Reflect.get(before, key), Reflect.get(after, key), inner);
    if (found) return found;
  }
  return undefined;
}

function fixedPart(pod: Pod): object {
  const copy = structuredClone(pod);
  // The pull policy's default follows the image's tag.
  for (const container of containersOf(copy)) Object.assign(container, { image: '', imagePullPolicy: '' });
  return { ...copy.spec, tolerations: undefined };
}

function checkChange(before: Pod, after: Pod): void {
  const field = difference(fixedPart(before), fixedPart(after), 'spec');
  if (!field) return;
  throw new DavitError(
    'InvalidArgument',
    `${field} cannot change: a pod takes only new images, labels, annotations and tolerations; delete it, then apply again`,
  );
}

export function podKind(controller: () => Controller): KindDefinition<Config, ShownPod> {
  return {
    keepStarted: true,
    columns,
    wideColumns,
    async apply({ object }) {
      const checked = checkPod(object);
      const earlier = controller().find(object.metadata);
      // In a pod that was exported, the node is the choice of that cluster's scheduler.
      if (object.metadata.uid && checked.spec.nodeName !== earlier?.record.pod.spec.nodeName)
        delete checked.spec.nodeName;
      // A cluster deletes an evicted pod, so its file makes it anew. What `get` printed of it does not.
      if (earlier?.record.outcome?.reason === 'Evicted' && object.metadata.uid !== earlier.record.uid)
        await earlier.delete();
      const worker = controller().find(object.metadata);
      const uid = worker?.record.uid ?? randomUUID();
      const pod = asStored({ ...checked, metadata: { ...checked.metadata, uid } });
      if (!worker) {
        await controller().add(newRecord(uid, pod, Date.now()));
        return 'created';
      }
      if (worker.record.deletedAt)
        throw new DavitError(
          'FailedPrecondition',
          'the pod is being deleted; apply it again once it is gone',
        );
      if (isDeepStrictEqual(worker.record.pod, pod)) return 'unchanged';
      checkChange(worker.record.pod, pod);
      await worker.update(pod);
      return 'configured';
    },
    list: () => controller().records().map(showPod),
    describe({ object }) {
      const record = controller().find(object.metadata)?.record;
      return record ? describePod(record) : '';
    },
    delete: ({ object }) => controller().find(object.metadata)?.delete(),
  };
}
