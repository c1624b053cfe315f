// The metrics that kubelet serves at /metrics/cadvisor, under the names that dashboards know.
import type { Resources } from '../../base/oci-spec.ts';
import type * as cgroup from '../../lifecycle/stats/cgroup.ts';
import { deviceName, type Filesystem } from '../../lifecycle/stats/host.ts';
import type { LinkReadings } from '../../lifecycle/stats/network.ts';

type Value = bigint | number | undefined;
/** A value, then the values of the family's own labels. */
type Point = [Value, ...string[]];

export interface Family<Sample> {
  name: string;
  help: string;
  labels: string[];
  points(sample: Sample): Point[];
}

/** What pods and containers both have. */
export interface CgroupSample {
  now: bigint;
  startedAt: bigint | undefined;
  cpu: cgroup.CpuReadings;
  memory: cgroup.MemoryReadings & cgroup.MemoryHistory;
  threads: Record<'current' | 'limit', Value>;
  disks: cgroup.DiskReadings[];
  hugePages: { size: string; usage: Value; peak: Value }[];
  pressure: Record<cgroup.PressureKind, cgroup.Pressure | undefined>;
}

export interface ContainerSample {
  resources: Resources;
  processes: number;
  descriptors: { all: number; sockets: number };
  openFilesLimit: Value;
  layerBytes: number;
  filesystem: Filesystem;
}

function family<S>(name: string, help: string, labels: string[], points: (sample: S) => Point[]): Family<S> {
  return { name: `container_${name}`, help, labels, points };
}

/** Families of one value and no labels of their own. */
function plain<S>(table: Record<string, [help: string, value: (sample: S) => Value]>): Family<S>[] {
  return Object.entries(table).map(([name, [help, value]]) =>
    family(name, help, [], (sample) => [[value(sample)]]),
  );
}

/** CRI carries only whole numbers. */
function seconds(nanos: cgroup.Reading): Value {
  return nanos === undefined ? undefined : nanos / 1_000_000_000n;
}

/** Specs say -1 for no limit, or nothing; these metrics say 0. */
function limit(value: Value): Value {
  return value !== undefined && value > 0 ? value : 0;
}

function perDisk(
  name: string,
  help: string,
  key: 'readBytes' | 'writtenBytes' | 'reads' | 'writes',
): Family<CgroupSample> {
  return family(name, help, ['device'], ({ disks }) =>
    disks.map((disk) => [disk[key], deviceName(disk.device)]),
  );
}

function perPageSize(name: string, help: string, key: 'usage' | 'peak'): Family<CgroupSample> {
  return family(name, help, ['pagesize'], ({ hugePages }) =>
    hugePages.map((pages) => [pages[key], pages.size]),
  );
}

function ofFilesystem(
  name: string,
  help: string,
  value: (sample: ContainerSample) => Value,
): Family<ContainerSample> {
  return family(name, help, ['device'], (sample) => [[value(sample), sample.filesystem.device]]);
}

export const CGROUP_FAMILIES: Family<CgroupSample>[] = [
  ...plain<CgroupSample>({
    last_seen: ['Unix time of this reading.', (s) => seconds(s.now)],
    start_time_seconds: ['Unix time of the start.', (s) => seconds(s.startedAt)],
    cpu_usage_seconds_total: ['CPU time used.', (s) => seconds(s.cpu.total)],
    cpu_user_seconds_total: ['CPU time used outside the kernel.', (s) => seconds(s.cpu.user)],
    cpu_system_seconds_total: ['CPU time used in the kernel.', (s) => seconds(s.cpu.system)],
    cpu_cfs_periods_total: ['Quota periods gone by.', (s) => s.cpu.periods],
    cpu_cfs_throttled_periods_total: ['Periods in which the quota ran out.', (s) => s.cpu.throttledPeriods],
    cpu_cfs_throttled_seconds_total: ['Time held back by the quota.', (s) => seconds(s.cpu.throttled)],
    memory_usage_bytes: ['All memory charged.', (s) => s.memory.usage],
    memory_working_set_bytes: ['Memory charged, less idle file pages.', (s) => s.memory.workingSet],
    memory_max_usage_bytes: ['The most memory ever charged.', (s) => s.memory.peak],
    memory_rss: ['Bytes of anonymous memory.', (s) => s.memory.rss],
    memory_cache: ['Bytes of cached files.', (s) => s.memory.cache],
    memory_mapped_file: ['Bytes of mapped files.', (s) => s.memory.mapped],
    memory_kernel_usage: ['Bytes of kernel memory.', (s) => s.memory.kernel],
    memory_swap: ['Bytes swapped out.', (s) => s.memory.swap],
    memory_failcnt: ['Times that memory reached its limit.', (s) => s.memory.limitHits],
    oom_events_total: ['Processes killed for lack of memory.', (s) => s.memory.oomKills],
    threads: ['Threads alive.', (s) => s.threads.current],
    threads_max: ['Threads allowed; 0 for no limit.', (s) => limit(s.threads.limit)],
  }),
  ...(['cpu', 'memory', 'io'] as const).flatMap((kind) =>
    plain<CgroupSample>({
      [`pressure_${kind}_waiting_seconds_total`]: [
        `Time in which some task waited for ${kind}.`,
        (s) => seconds(s.pressure[kind]?.some?.total),
      ],
      [`pressure_${kind}_stalled_seconds_total`]: [
        `Time in which every task waited for ${kind}.`,
        (s) => seconds(s.pressure[kind]?.full?.total),
      ],
    }),
  ),
  family('memory_failures_total', 'Page faults.', ['failure_type', 'scope'], ({ memory }) =>
    ['container', 'hierarchy'].flatMap((scope): Point[] => [
      [memory.faults, 'pgfault', scope],
      [memory.majorFaults, 'pgmajfault', scope],
    ]),
  ),
  perPageSize('hugetlb_usage_bytes', 'Huge pages in use.', 'usage'),
  perPageSize('hugetlb_max_usage_bytes', 'The most huge pages ever in use.', 'peak'),
  perDisk('fs_reads_bytes_total', 'Bytes read from a disk.', 'readBytes'),
  perDisk('fs_writes_bytes_total', 'Bytes written to a disk.', 'writtenBytes'),
  perDisk('fs_reads_total', 'Reads from a disk.', 'reads'),
  perDisk('fs_writes_total', 'Writes to a disk.', 'writes'),
  family(
    'blkio_device_usage_total',
    'Bytes moved to or from a disk.',
    ['device', 'major', 'minor', 'operation'],
    ({ disks }) =>
      disks.flatMap(({ device, readBytes, writtenBytes }): Point[] => {
        const labels = [deviceName(device), ...device.split(':')];
        return [
          [readBytes, ...labels, 'Read'],
          [writtenBytes, ...labels, 'Write'],
        ];
      }),
  ),
];

export const CONTAINER_FAMILIES: Family<ContainerSample>[] = [
  ...plain<ContainerSample>({
    processes: ['Processes alive.', (s) => s.processes],
    file_descriptors: ['Descriptors open.', (s) => s.descriptors.all],
    sockets: ['Descriptors open on sockets.', (s) => s.descriptors.sockets],
    spec_cpu_period: ['Microseconds in a quota period.', (s) => limit(s.resources.cpu?.period)],
    spec_cpu_quota: [
      'Microseconds of CPU allowed in a period.',
      (s) => limit(s.resources.cpu?.quota) || undefined,
    ],
    spec_cpu_shares: ['CPU weight asked for, in shares.', (s) => limit(s.resources.cpu?.shares)],
    spec_memory_limit_bytes: ['Memory allowed; 0 for no limit.', (s) => limit(s.resources.memory?.limit)],
    spec_memory_swap_limit_bytes: [
      'Memory and swap allowed; 0 for no limit.',
      (s) => limit(s.resources.memory?.swap),
    ],
    spec_memory_reservation_limit_bytes: ['Memory reserved.', (s) => limit(s.resources.memory?.reservation)],
  }),
  family('ulimits_soft', 'Soft limits of the first process.', ['ulimit'], (s) => [
    [s.openFilesLimit, 'max_open_files'],
  ]),
  ofFilesystem('fs_usage_bytes', 'Size of the writable layer.', (s) => s.layerBytes),
  ofFilesystem('fs_limit_bytes', 'Size of the filesystem under the layer.', (s) => s.filesystem.bytes),
  ofFilesystem('fs_inodes_total', 'Inodes in the filesystem under the layer.', (s) => s.filesystem.inodes),
  ofFilesystem(
    'fs_inodes_free',
    'Inodes left in the filesystem under the layer.',
    (s) => s.filesystem.freeInodes,
  ),
];

const LINK_COUNTERS = { bytes: 'bytes', packets: 'packets', errors: 'errors', dropped: 'packets_dropped' };

export const NETWORK_FAMILIES: Family<LinkReadings[]>[] = (['receive', 'transmit'] as const).flatMap(
  (direction) =>
    Object.entries(LINK_COUNTERS).map(([key, name]) =>
      family<LinkReadings[]>(
        `network_${direction}_${name}_total`,
        `A link's ${direction} count of ${name.replace('_', ' ')}.`,
        ['interface'],
        (links) => links.map((link) => [link[direction][key as keyof typeof LINK_COUNTERS], link.name]),
      ),
    ),
);
