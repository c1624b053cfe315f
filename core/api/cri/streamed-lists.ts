// Each list call again, in pieces, for nodes whose lists outgrow one message.
import * as cri from '../../../proto/gen/cri.ts';
import type { Codec, Init } from '../../../proto/runtime.ts';
import type { Handlers } from '../../ttrpc/service.ts';

/** Well below the 4 MiB that ttrpc and a default gRPC client accept. */
const BATCH_BYTES = 1 << 20;

type RuntimeHandlers = Handlers<typeof cri.RuntimeService>;
type ImageHandlers = Handlers<typeof cri.ImageService>;

/** Never an empty batch, which CRI forbids. */
function* batches<T>(codec: Codec<T>, items: readonly Init<T>[] = []): Generator<Init<T>[]> {
  let batch: Init<T>[] = [];
  let bytes = 0;
  for (const item of items) {
    const { length } = codec.encode(item);
    if (batch.length > 0 && bytes + length > BATCH_BYTES) {
      yield batch;
      batch = [];
      bytes = 0;
    }
    batch.push(item);
    bytes += length;
  }
  if (batch.length > 0) yield batch;
}

export function withRuntimeStreams(lists: RuntimeHandlers): RuntimeHandlers {
  return {
    ...lists,
    async *streamPodSandboxes(request, context) {
      const listed = await lists.listPodSandbox?.(request, context);
      for (const podSandboxes of batches(cri.PodSandbox, listed?.items)) yield { podSandboxes };
    },
    async *streamContainers(request, context) {
      const listed = await lists.listContainers?.(request, context);
      for (const containers of batches(cri.Container, listed?.containers)) yield { containers };
    },
    async *streamContainerStats(request, context) {
      const listed = await lists.listContainerStats?.(request, context);
      for (const containerStats of batches(cri.ContainerStats, listed?.stats)) yield { containerStats };
    },
    async *streamPodSandboxStats(request, context) {
      const listed = await lists.listPodSandboxStats?.(request, context);
      for (const podSandboxStats of batches(cri.PodSandboxStats, listed?.stats)) yield { podSandboxStats };
    },
    async *streamPodSandboxMetrics(request, context) {
      const listed = await lists.listPodSandboxMetrics?.(request, context);
      for (const batch of batches(cri.PodSandboxMetrics, listed?.podMetrics))
        yield { podSandboxMetrics: batch };
    },
  };
}

export function withImageStreams(lists: ImageHandlers): ImageHandlers {
  return {
    ...lists,
    async *streamImages(request, context) {
      const listed = await lists.listImages?.(request, context);
      for (const images of batches(cri.Image, listed?.images)) yield { images };
    },
  };
}
