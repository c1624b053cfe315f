import { join } from 'node:path';
import { CGROUP_ROOT, type CgroupMode, cgroupMode } from '../cgroups/mode.ts';
import { assignments, count, counters, less, readKernelFile, rows } from './kernel-files.ts';

/** Undefined where the host does not count it, or, for a limit, where there is none. */
export type Reading = bigint | undefined;
type Readings<Name extends string> = Record<Name, Reading>;

/** Times are in nanoseconds. */
export type CpuReadings = Readings<
  'total' | 'user' | 'system' | 'periods' | 'throttledPeriods' | 'throttled'
>;
export type MemoryReadings = Readings<
  | 'usage'
  | 'workingSet'
  | 'limit'
  | 'rss'
  | 'cache'
  | 'mapped'
  | 'faults'
  | 'majorFaults'
  | 'swap'
  | 'swapLimit'
>;
export type MemoryHistory = Readings<'peak' | 'kernel' | 'limitHits' | 'oomKills'>;
export type DiskReadings = Readings<'readBytes' | 'writtenBytes' | 'reads' | 'writes'> & {
  /** MAJOR:MINOR */
  device: string;
};

export interface Stall {
  /** In nanoseconds. */
  total: bigint;
  avg10: number;
  avg60: number;
  avg300: number;
}

export type Pressure = Record<'some' | 'full', Stall | undefined>;
export type PressureKind = 'cpu' | 'memory' | 'io';

/** v1 shows no limit as the largest number of whole pages. */
const V1_UNLIMITED = 2n ** 62n;
/** USER_HZ is 100 wherever Node runs. */
const NANOS_PER_TICK = 10_000_000n;
const NANOS_PER_MICROSECOND = 1000n;

function scaled(value: Reading, factor: bigint): Reading {
  return value === undefined ? undefined : value * factor;
}

/** One cgroup's counters, its children's included, alike on every kind of host. */
export class Cgroup {
  readonly path: string;
  readonly #mode: CgroupMode;
  readonly #root: string;

  constructor(path: string, mode: CgroupMode = cgroupMode(), root: string = CGROUP_ROOT) {
    this.path = join('/', path);
    this.#mode = mode;
    this.#root = root;
  }

  folder(v1Controller: string): string {
    return join(this.#root, this.#mode === 'v2' ? '' : v1Controller, this.path);
  }

  cpu(): CpuReadings {
    const stat = counters(this.#read('cpu.stat'));
    const periods = { periods: stat.nr_periods, throttledPeriods: stat.nr_throttled };
    if (this.#mode === 'v2') {
      const [total, user, system, throttled] = ['usage', 'user', 'system', 'throttled'].map((name) =>
        scaled(stat[`${name}_usec`], NANOS_PER_MICROSECOND),
      );
      return { ...periods, total, user, system, throttled };
    }
    const ticks = counters(this.#read('cpuacct.stat'));
    return {
      ...periods,
      total: this.#count('cpuacct.usage'),
      user: scaled(ticks.user, NANOS_PER_TICK),
      system: scaled(ticks.system, NANOS_PER_TICK),
      throttled: stat.throttled_time,
    };
  }

  memory(): MemoryReadings {
    const stat = counters(this.#read('memory.stat'));
    if (this.#mode === 'v2') {
      const usage = this.#count('memory.current');
      return {
        usage,
        workingSet: less(usage, stat.inactive_file),
        limit: this.#count('memory.max'),
        rss: stat.anon,
        cache: stat.file,
        mapped: stat.file_mapped,
        faults: stat.pgfault,
        majorFaults: stat.pgmajfault,
        swap: this.#count('memory.swap.current'),
        swapLimit: this.#count('memory.swap.max'),
      };
    }
    const usage = this.#count('memory.usage_in_bytes');
    const limit = this.#v1Limit('memory.limit_in_bytes');
    return {
      usage,
      workingSet: less(usage, stat.total_inactive_file),
      limit,
      rss: stat.total_rss,
      cache: stat.total_cache,
      mapped: stat.total_mapped_file,
      faults: stat.total_pgfault,
      majorFaults: stat.total_pgmajfault,
      swap: stat.total_swap,
      // v1 limits memory and swap together.
      swapLimit: less(this.#v1Limit('memory.memsw.limit_in_bytes'), limit),
    };
  }

  memoryHistory(): MemoryHistory {
    if (this.#mode === 'v2') {
      const events = counters(this.#read('memory.events'));
      const { kernel } = counters(this.#read('memory.stat'));
      return { peak: this.#count('memory.peak'), kernel, limitHits: events.max, oomKills: events.oom_kill };
    }
    return {
      peak: this.#count('memory.max_usage_in_bytes'),
      kernel: this.#count('memory.kmem.usage_in_bytes'),
      limitHits: this.#count('memory.failcnt'),
      oomKills: counters(this.#read('memory.oom_control')).oom_kill,
    };
  }

  /** `size` as the kernel spells it, such as `2MB`. */
  hugePages(size: string): Readings<'usage' | 'peak'> {
    return {
      usage: this.#count(`hugetlb.${size}.${this.#mode === 'v2' ? 'current' : 'usage_in_bytes'}`),
      peak: this.#count(`hugetlb.${size}.max_usage_in_bytes`),
    };
  }

  threads(): Readings<'current' | 'limit'> {
    return { current: this.#count('pids.current'), limit: this.#count('pids.max') };
  }

  disks(): DiskReadings[] {
    if (this.#mode === 'v2') {
      return rows(this.#read('io.stat')).map(([device = '', ...words]) => {
        const { rbytes, wbytes, rios, wios } = assignments(words);
        const [readBytes, writtenBytes, reads, writes] = [rbytes, wbytes, rios, wios].map(count);
        return { device, readBytes, writtenBytes, reads, writes };
      });
    }
    const bytes = rows(this.#read('blkio.throttle.io_service_bytes_recursive'));
    const requests = rows(this.#read('blkio.throttle.io_serviced_recursive'));
    const cell = (table: string[][], device: string, operation: string): Reading =>
      count(table.find((row) => row[0] === device && row[1] === operation)?.[2]);
    return bytes
      .filter(([, operation]) => operation === 'Read')
      .map(([device = '']) => ({
        device,
        readBytes: cell(bytes, device, 'Read'),
        writtenBytes: cell(bytes, device, 'Write'),
        reads: cell(requests, device, 'Read'),
        writes: cell(requests, device, 'Write'),
      }));
  }

  /** Only a v2 hierarchy tracks it, though it needs no controller there. */
  pressure(kind: PressureKind): Pressure | undefined {
    if (this.#mode === 'v1') return undefined;
    const lines = rows(readKernelFile(join(this.folder('unified'), `${kind}.pressure`)));
    const [some, full] = ['some', 'full'].map((extent): Stall | undefined => {
      const { total, avg10, avg60, avg300 } = assignments(lines.find(([first]) => first === extent) ?? []);
      const nanos = scaled(count(total), NANOS_PER_MICROSECOND);
      if (nanos === undefined) return undefined;
      return { total: nanos, avg10: Number(avg10), avg60: Number(avg60), avg300: Number(avg300) };
    });
    return some && { some, full };
  }

  /** A file's name starts with its controller's. */
  #read(file: string): string | undefined {
    return readKernelFile(join(this.folder(file.slice(0, file.indexOf('.'))), file));
  }

  #count(file: string): Reading {
    return count(this.#read(file));
  }

  #v1Limit(file: string): Reading {
    const limit = this.#count(file);
    return limit !== undefined && limit < V1_UNLIMITED ? limit : undefined;
  }
}
