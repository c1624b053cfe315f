import * as cri from '../../../proto/gen/cri.ts';
import type { Init } from '../../../proto/runtime.ts';
import { nowNanos } from '../../base/time.ts';
import type { Container } from '../../lifecycle/container/container.ts';
import type { Pod } from '../../lifecycle/pod/pod.ts';
import type { Cgroup } from '../../lifecycle/stats/cgroup.ts';
import { type Filesystem, filesystemOf, hugePageSizes } from '../../lifecycle/stats/host.ts';
import { linksOf } from '../../lifecycle/stats/network.ts';
import { countDescriptors, openFilesLimit, processesIn } from '../../lifecycle/stats/processes.ts';
import type { Stats } from '../../lifecycle/stats/stats.ts';
import type { Handlers } from '../../ttrpc/service.ts';
import { selectPods } from './filters.ts';
import { inTurns } from './in-turns.ts';
import { CGROUP_FAMILIES, CONTAINER_FAMILIES, type Family, NETWORK_FAMILIES } from './metric-families.ts';
import type { CriParts } from './parts.ts';
import { runningIn } from './stats.ts';

const COMMON_LABELS = ['container', 'id', 'image', 'name', 'namespace', 'pod'];

/** What one call reads once, for all its pods. */
interface Scrape {
  stats: Stats;
  filesystem: Filesystem;
  pageSizes: string[];
  signal: AbortSignal;
}

type Metrics = Init<cri.Metric>[];

function commonLabels({ path }: Cgroup, pod: Pod, container?: Container): string[] {
  const { name = '', id = pod.id, record } = container ?? {};
  return [name, path, record?.image.name ?? '', id, pod.config.metadata?.namespace ?? '', pod.name];
}

/** They carry no timestamp, which in CRI means that they were read just now. */
function metricsOf<Sample>(families: Family<Sample>[], labels: string[], sample: Sample): Metrics {
  return families.flatMap(({ name, points }) => {
    const counts = /(?<!inodes)_total$|_failcnt$/.test(name);
    const metricType = counts ? cri.MetricType.COUNTER : cri.MetricType.GAUGE;
    return points(sample).flatMap(([value, ...own]) =>
      value === undefined
        ? []
        : { name, metricType, labelValues: [...labels, ...own], value: { value: BigInt(value) } },
    );
  });
}

function cgroupMetrics({ pageSizes }: Scrape, cgroup: Cgroup, labels: string[], startedAt?: bigint): Metrics {
  return metricsOf(CGROUP_FAMILIES, labels, {
    now: nowNanos(),
    startedAt,
    cpu: cgroup.cpu(),
    memory: { ...cgroup.memory(), ...cgroup.memoryHistory() },
    threads: cgroup.threads(),
    disks: cgroup.disks(),
    hugePages: pageSizes.map((size) => ({ size, ...cgroup.hugePages(size) })),
    pressure: { cpu: cgroup.pressure('cpu'), memory: cgroup.pressure('memory'), io: cgroup.pressure('io') },
  });
}

async function containerMetrics(scrape: Scrape, container: Container): Promise<Init<cri.ContainerMetrics>> {
  const { resources = {}, process, startedAt } = container.record;
  const cgroup = scrape.stats.cgroupOf(container);
  const labels = commonLabels(cgroup, container.pod, container);
  const pids = processesIn(cgroup);
  const own = metricsOf(CONTAINER_FAMILIES, labels, {
    resources,
    processes: pids.length,
    descriptors: await countDescriptors(pids),
    openFilesLimit: process && openFilesLimit(process.pid),
    layerBytes: scrape.stats.writableLayers.usage(container).size,
    filesystem: scrape.filesystem,
  });
  return {
    containerId: container.id,
    metrics: [...cgroupMetrics(scrape, cgroup, labels, startedAt), ...own],
  };
}

async function podMetrics(scrape: Scrape, pod: Pod): Promise<Init<cri.PodSandboxMetrics>> {
  const cgroup = scrape.stats.cgroupOf(pod);
  const labels = commonLabels(cgroup, pod);
  return {
    podSandboxId: pod.id,
    metrics: [
      ...cgroupMetrics(scrape, cgroup, labels, pod.record.createdAt),
      ...metricsOf(NETWORK_FAMILIES, labels, linksOf(pod)),
    ],
    containerMetrics: await inTurns(runningIn(pod), scrape.signal, (each) => containerMetrics(scrape, each)),
  };
}

export function metricHandlers({ lifecycle, paths }: CriParts): Handlers<typeof cri.RuntimeService> {
  return {
    listMetricDescriptors: () => ({
      descriptors: [...CGROUP_FAMILIES, ...CONTAINER_FAMILIES, ...NETWORK_FAMILIES].map(
        ({ name, help, labels }) => ({ name, help, labelKeys: [...COMMON_LABELS, ...labels] }),
      ),
    }),
    async listPodSandboxMetrics(_request, { signal }) {
      const filesystem = await filesystemOf(paths.dataDir);
      const scrape = { stats: lifecycle.stats, filesystem, pageSizes: hugePageSizes(), signal };
      const ready = selectPods(lifecycle).filter((pod) => pod.ready);
      return { podMetrics: await inTurns(ready, signal, (pod) => podMetrics(scrape, pod)) };
    },
  };
}
