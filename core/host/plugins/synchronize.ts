import * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Client } from '../../ttrpc/service.ts';

export interface Snapshot {
  pods: nri.PodSandbox[];
  containers: nri.Container[];
}

/** Just under ttrpc's limit: older plugins cannot join parts, so split only when there is no other way. */
const PART_BYTES = 4 * 1024 * 1024 - 1024;
/** An item's tag and length. */
const ITEM_OVERHEAD = 6;

function split({ pods, containers }: Snapshot): Snapshot[] {
  let part: Snapshot = { pods: [], containers: [] };
  let size = 0;
  const parts = [part];
  const partWithRoomFor = ({ length }: Uint8Array): Snapshot => {
    if (size > 0 && size + length + ITEM_OVERHEAD > PART_BYTES) {
      part = { pods: [], containers: [] };
      parts.push(part);
      size = 0;
    }
    size += length + ITEM_OVERHEAD;
    return part;
  };
  for (const pod of pods) partWithRoomFor(nri.PodSandbox.encode(pod)).pods.push(pod);
  for (const container of containers)
    partWithRoomFor(nri.Container.encode(container)).containers.push(container);
  return parts;
}

/** Sends the snapshot in as few parts as hold it, all within `timeoutMs`. Returns the updates asked for. */
export async function synchronize(
  client: Client<typeof nri.PluginService>,
  snapshot: Snapshot,
  timeoutMs: number,
): Promise<nri.ContainerUpdate[]> {
  const deadline = performance.now() + timeoutMs;
  const send = (part: Snapshot, more: boolean): Promise<nri.SynchronizeResponse> =>
    client.synchronize({ ...part, more }, { timeoutMs: Math.max(1, deadline - performance.now()) });
  const parts = split(snapshot);
  const last = parts.pop() as Snapshot;
  for (const part of parts) {
    const reply = await send(part, true);
    if (!reply.more || reply.update.length > 0) {
      throw new DavitError(
        'Unimplemented',
        'it cannot take Synchronize in parts; rebuild it on NRI 0.7 or later',
      );
    }
  }
  return (await send(last, false)).update;
}
