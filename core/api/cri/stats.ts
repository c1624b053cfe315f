// The figures behind kubelet's summary API and `crictl stats`.
import * as cri from '../../../proto/gen/cri.ts';
import type { Init } from '../../../proto/runtime.ts';
import { nowNanos, settlesWithin } from '../../base/time.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import { less } from '../../lifecycle/stats/kernel-files.ts';
import { linksOf } from '../../lifecycle/stats/network.ts';
import { processesIn } from '../../lifecycle/stats/processes.ts';
import { boxed } from '../../nri/values.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { selectContainers, selectPods } from './filters.ts';
import { inTurns } from './in-turns.ts';
import { type CriParts, requireContainer, requirePod } from './parts.ts';

/** How long a call about one container waits for its files to be measured. */
const LAYER_WAIT_MS = 2000;

type CgroupUsage = { [Name in 'cpu' | 'memory' | 'swap' | 'io']?: Init<cri.ContainerStats>[Name] };

function attributes<T extends Pod | Container>({
  id,
  config,
}: T): Pick<T['config'], 'metadata' | 'labels' | 'annotations'> & { id: string } {
  return { id, metadata: config.metadata, labels: config.labels, annotations: config.annotations };
}

/** What the host does not count is left out, never shown as zero. */
function cgroupUsage(
  { lifecycle: { stats } }: CriParts,
  owner: Pod | Container,
  startedAt?: bigint,
): CgroupUsage {
  const cgroup = stats.cgroupOf(owner);
  const timestamp = nowNanos();
  const used = cgroup.cpu().total;
  const memory = cgroup.memory();
  const ioPressure = cgroup.pressure('io');
  const usage: CgroupUsage = { io: ioPressure && { timestamp, psi: ioPressure } };
  if (used !== undefined) {
    usage.cpu = {
      timestamp,
      usageCoreNanoSeconds: boxed(used),
      usageNanoCores: boxed(stats.cpuRates.nanoCores(owner, { at: timestamp, used }, startedAt)),
      psi: cgroup.pressure('cpu'),
    };
  }
  if (memory.usage !== undefined) {
    usage.memory = {
      timestamp,
      usageBytes: boxed(memory.usage),
      workingSetBytes: boxed(memory.workingSet),
      availableBytes: boxed(less(memory.limit, memory.workingSet)),
      rssBytes: boxed(memory.rss),
      pageFaults: boxed(memory.faults),
      majorPageFaults: boxed(memory.majorFaults),
      psi: cgroup.pressure('memory'),
    };
  }
  if (memory.swap !== undefined) {
    const available = less(memory.swapLimit, memory.swap);
    usage.swap = { timestamp, swapUsageBytes: boxed(memory.swap), swapAvailableBytes: boxed(available) };
  }
  return usage;
}

function containerStats(parts: CriParts, container: Container): Init<cri.ContainerStats> {
  const { size, inodes, measuredAt } = parts.lifecycle.stats.writableLayers.usage(container);
  const { state, startedAt } = container.record;
  return {
    attributes: attributes(container),
    ...(state === 'running' && cgroupUsage(parts, container, startedAt)),
    writableLayer: {
      timestamp: measuredAt,
      fsId: { mountpoint: parts.paths.dataDir },
      usedBytes: boxed(BigInt(size)),
      inodesUsed: boxed(BigInt(inodes)),
    },
  };
}

function networkUsage(pod: Pod): Init<cri.NetworkUsage> | undefined {
  const links = linksOf(pod).map(({ name, receive, transmit }) => ({
    name,
    rxBytes: boxed(receive.bytes),
    rxErrors: boxed(receive.errors),
    txBytes: boxed(transmit.bytes),
    txErrors: boxed(transmit.errors),
  }));
  if (links.length === 0) return undefined;
  // kubelet exports only `interfaces`, so the default one is among them too.
  const defaultInterface = links.find(({ name }) => name === 'eth0');
  return { timestamp: nowNanos(), defaultInterface, interfaces: links };
}

export function runningIn(pod: Pod): Container[] {
  return [...pod.containers].filter(({ record }) => record.state === 'running');
}

function podStats(parts: CriParts, pod: Pod): Init<cri.PodSandboxStats> {
  const { cpu, memory, io } = cgroupUsage(parts, pod);
  const running = runningIn(pod);
  const processes = running.flatMap((container) => processesIn(parts.lifecycle.stats.cgroupOf(container)));
  return {
    attributes: attributes(pod),
    linux: {
      cpu,
      memory,
      io,
      network: networkUsage(pod),
      process: { timestamp: nowNanos(), processCount: boxed(BigInt(processes.length)) },
      containers: running.map((container) => containerStats(parts, container)),
    },
  };
}

export function statsHandlers(parts: CriParts): Handlers<typeof cri.RuntimeService> {
  const { lifecycle } = parts;
  return {
    async containerStats({ containerId }, { signal }) {
      const container = requireContainer(lifecycle, containerId);
      await settlesWithin(lifecycle.stats.writableLayers.refresh(container), LAYER_WAIT_MS, signal);
      return { stats: containerStats(parts, container) };
    },
    async listContainerStats({ filter }, { signal }) {
      const state = { state: cri.ContainerState.CONTAINER_RUNNING };
      const running = selectContainers(lifecycle, { ...filter, state });
      return { stats: await inTurns(running, signal, (container) => containerStats(parts, container)) };
    },
    podSandboxStats: ({ podSandboxId }) => ({ stats: podStats(parts, requirePod(lifecycle, podSandboxId)) }),
    async listPodSandboxStats({ filter }, { signal }) {
      const ready = selectPods(lifecycle, filter).filter((pod) => pod.ready);
      return { stats: await inTurns(ready, signal, (pod) => podStats(parts, pod)) };
    },
  };
}
