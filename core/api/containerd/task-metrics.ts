import { Metrics } from '../../../proto/gen/containerd/cgroup-metrics.ts';
import type { Any } from '../../../proto/gen/google/protobuf/any.ts';
import type { Cgroup, Reading } from '../../lifecycle/stats/cgroup.ts';
import { less } from '../../lifecycle/stats/kernel-files.ts';
import { packAny } from './any.ts';

const UNLIMITED = 2n ** 64n - 1n;

const micros = (nanos: Reading): bigint => (nanos ?? 0n) / 1000n;

/** In cgroup v2's form on every host: clients go by the message's type. */
export function metricsOf(cgroup: Cgroup): Any {
  const [threads, cpu, memory] = [cgroup.threads(), cgroup.cpu(), cgroup.memory()];
  return packAny(Metrics, {
    pids: { current: threads.current, limit: threads.limit ?? UNLIMITED },
    cpu: {
      usageUsec: micros(cpu.total),
      userUsec: micros(cpu.user),
      systemUsec: micros(cpu.system),
      nrPeriods: cpu.periods,
      nrThrottled: cpu.throttledPeriods,
      throttledUsec: micros(cpu.throttled),
    },
    memory: {
      anon: memory.rss,
      file: memory.cache,
      inactiveFile: less(memory.usage, memory.workingSet),
      usage: memory.usage,
      usageLimit: memory.limit ?? UNLIMITED,
      swapUsage: memory.swap,
      swapLimit: memory.swapLimit ?? UNLIMITED,
    },
  });
}
