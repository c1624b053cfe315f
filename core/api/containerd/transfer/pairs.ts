import type { TransferRequest } from '../../../../proto/gen/containerd/transfer.ts';
import {
  ImageExportStream,
  ImageImportStream,
  ImageStore,
  OCIRegistry,
} from '../../../../proto/gen/containerd/transfer-types.ts';
import { DavitError } from '../../../base/errors.ts';
import { unpackAny } from '../any.ts';
import { checkedLabels } from '../labels.ts';
import { exportImages, importImages } from './archives.ts';
import { type Job, namesOf, storedImage, unsupported } from './job.ts';
import { pull, push } from './registries.ts';

function tag(job: Job, from: ImageStore, to: ImageStore): void {
  if (to.unpacks.length > 0) throw unsupported('unpacking while tagging');
  const { target } = storedImage(job, from.name);
  const labels = checkedLabels(to.labels);
  const names = namesOf(to, target);
  if (names.length === 0) throw new DavitError('InvalidArgument', 'the destination needs a name');
  for (const name of names) job.images.names.put(job.namespace, { name, target, labels });
  job.images.collectAfterChange();
}

/** Does what the types of the two ends call for. */
export async function transfer(job: Job, { source, destination }: TransferRequest): Promise<void> {
  const from = unpackAny(ImageStore, source);
  const to = unpackAny(ImageStore, destination);
  const registry = unpackAny(OCIRegistry, to ? source : destination);
  const incoming = unpackAny(ImageImportStream, source);
  const outgoing = unpackAny(ImageExportStream, destination);
  if (from && to) return tag(job, from, to);
  if (registry && to) return pull(job, registry, to);
  if (incoming && to) return importImages(job, incoming, to);
  if (from && registry) return push(job, from, registry);
  if (from && outgoing) return exportImages(job, from, outgoing);
  const [one, other] = [source, destination].map((end) => JSON.stringify(end?.typeUrl.slice(0, 100) ?? ''));
  throw unsupported(`a transfer from ${one} to ${other}`);
}
