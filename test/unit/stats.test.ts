import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { setImmediate } from 'node:timers/promises';
import fc from 'fast-check';
import { Cgroup } from '../../core/lifecycle/stats/cgroup.ts';
import { CpuRates } from '../../core/lifecycle/stats/cpu-rates.ts';
import { parseLinks } from '../../core/lifecycle/stats/network.ts';
import { WritableLayers } from '../../core/lifecycle/stats/writable-layers.ts';
import { scratch, writeFile } from '../support/tools.ts';

/** Lays files out as a host of that mode would. */
function cgroupWith(mode, files) {
  const root = scratch();
  for (const [name, text] of Object.entries(files)) {
    const hierarchy = mode === 'v2' ? '' : name.endsWith('.pressure') ? 'unified' : name.split('.')[0];
    writeFile(join(root, hierarchy, 'pod/c', name), `${text}\n`);
  }
  return new Cgroup('/pod/c', mode, root);
}

const PRESSURE =
  'some avg10=1.50 avg60=0.25 avg300=0.00 total=7\nfull avg10=0.50 avg60=0.00 avg300=0.00 total=2';
const V2 = {
  'cpu.stat':
    'usage_usec 50000\nuser_usec 30000\nsystem_usec 20000\nnr_periods 9\nnr_throttled 4\nthrottled_usec 6',
  'io.pressure': PRESSURE,
  'memory.current': 1000,
  'memory.max': 4096,
  'memory.peak': 2000,
  'memory.stat':
    'anon 500\nfile 400\nkernel 100\nfile_mapped 50\ninactive_file 300\npgfault 11\npgmajfault 1',
  'memory.events': 'low 0\nhigh 0\nmax 5\noom 3\noom_kill 2',
  'memory.swap.current': 64,
  'memory.swap.max': 1024,
  'hugetlb.2MB.current': 2097152,
  'pids.current': 3,
  'pids.max': 'max',
  'io.stat': '8:16 rbytes=10 wbytes=20 rios=1 wios=2 dbytes=0 dios=0',
};
const V1 = {
  'cpu.stat': 'nr_periods 9\nnr_throttled 4\nthrottled_time 6000',
  'cpuacct.usage': 50000000,
  'cpuacct.stat': 'user 3\nsystem 2',
  'io.pressure': PRESSURE,
  'memory.usage_in_bytes': 1000,
  'memory.limit_in_bytes': 4096,
  'memory.memsw.limit_in_bytes': 5120,
  'memory.max_usage_in_bytes': 2000,
  'memory.kmem.usage_in_bytes': 100,
  'memory.failcnt': 5,
  'memory.oom_control': 'oom_kill_disable 0\nunder_oom 0\noom_kill 2',
  'memory.stat': `rss 1\ninactive_file 1\ntotal_rss 500\ntotal_cache 400\ntotal_mapped_file 50\ntotal_swap 64
total_inactive_file 300\ntotal_pgfault 11\ntotal_pgmajfault 1`,
  'hugetlb.2MB.usage_in_bytes': 2097152,
  'pids.current': 3,
  'pids.max': 'max',
  'blkio.throttle.io_service_bytes_recursive': '8:16 Read 10\n8:16 Write 20\n8:16 Total 30\nTotal 30',
  'blkio.throttle.io_serviced_recursive': '8:16 Read 1\n8:16 Write 2\n8:16 Total 3\nTotal 3',
};

for (const [mode, files] of Object.entries({ v1: V1, hybrid: V1, v2: V2 })) {
  test(`cgroup ${mode} gives the same readings as the others`, () => {
    const cgroup = cgroupWith(mode, files);
    assert.deepEqual(cgroup.cpu(), {
      total: 50_000_000n,
      user: 30_000_000n,
      system: 20_000_000n,
      periods: 9n,
      throttledPeriods: 4n,
      throttled: 6000n,
    });
    assert.deepEqual(cgroup.memory(), {
      usage: 1000n,
      workingSet: 700n,
      limit: 4096n,
      rss: 500n,
      cache: 400n,
      mapped: 50n,
      faults: 11n,
      majorFaults: 1n,
      swap: 64n,
      swapLimit: 1024n,
    });
    assert.deepEqual(cgroup.memoryHistory(), { peak: 2000n, kernel: 100n, limitHits: 5n, oomKills: 2n });
    assert.deepEqual(cgroup.threads(), { current: 3n, limit: undefined });
    assert.equal(cgroup.hugePages('2MB').usage, 2097152n);
    assert.deepEqual(cgroup.disks(), [
      { device: '8:16', readBytes: 10n, writtenBytes: 20n, reads: 1n, writes: 2n },
    ]);
    const stalls = {
      some: { total: 7000n, avg10: 1.5, avg60: 0.25, avg300: 0 },
      full: { total: 2000n, avg10: 0.5, avg60: 0, avg300: 0 },
    };
    assert.deepEqual(cgroup.pressure('io'), mode === 'v1' ? undefined : stalls);
  });

  test(`a missing cgroup ${mode} has no readings`, () => {
    const cgroup = cgroupWith(mode, {});
    const readings = Object.values({ ...cgroup.cpu(), ...cgroup.memory(), ...cgroup.memoryHistory() });
    assert.deepEqual([...new Set([...readings, ...cgroup.disks(), cgroup.pressure('cpu')])], [undefined]);
  });
}

test('no limit reads as none, and the working set stops at zero', () => {
  const { limit, workingSet } = cgroupWith('v2', {
    ...V2,
    'memory.max': 'max',
    'memory.current': 1,
  }).memory();
  assert.deepEqual([limit, workingSet], [undefined, 0n]);
  const v1 = cgroupWith('v1', { ...V1, 'memory.limit_in_bytes': 9223372036854771712n }).memory();
  assert.deepEqual([v1.limit, v1.swapLimit], [undefined, undefined]);
});

test("links' counters are read exactly, however wide", () => {
  const counters = fc.array(fc.bigInt(0n, 2n ** 64n - 1n), { minLength: 16, maxLength: 16 });
  const property = fc.property(fc.stringMatching(/^e[\w.-]{0,14}$/), counters, (name, values) => {
    const line = (link) => `${link.padStart(6)}:${values.map((value) => `${value}`.padStart(7)).join(' ')}\n`;
    const links = parseLinks(
      `Inter-|   Receive |  Transmit\n face |bytes packets\n${line('lo')}${line(name)}`,
    );
    assert.deepEqual(
      links.map((link) => [link.name, Object.values(link.receive), Object.values(link.transmit)]),
      [[name, values.slice(0, 4), values.slice(8, 12)]],
    );
  });
  fc.assert(property, { seed: 1 });
});

test('a CPU rate covers the time since the last one, if that is a second or more', () => {
  const [rates, owner] = [new CpuRates(), {}];
  const rate = (ms, usedMs) => rates.nanoCores(owner, { at: ms * 1_000_000n, used: usedMs * 1_000_000n }, 0n);
  assert.equal(rate(2000n, 1000n), 500_000_000n);
  assert.equal(rate(2001n, 1004n), 500_000_000n);
  assert.equal(rate(4000n, 5000n), 2_000_000_000n);
  assert.equal(rate(5000n, 10n), undefined, 'the counter began anew');
  assert.equal(rate(6000n, 20n), 10_000_000n);
});

test('layers are measured in the background, one at a time, and not again while fresh', async () => {
  const walks = [];
  const usage = () => new Promise((resolve, reject) => walks.push({ resolve, reject }));
  const layers = new WritableLayers({ snapshots: { get: async () => ({ usage }) }, log: { debug() {} } });
  const containers = ['a', 'b'].map((id) => ({
    id,
    dataDir: '/absent',
    record: { createdAt: 1n, snapshotter: 'overlay' },
  }));
  const sizes = () => containers.map((container) => layers.usage(container).size);
  assert.deepEqual([...sizes(), ...sizes()], [0, 0, 0, 0]);
  await setImmediate();
  assert.equal(walks.length, 1);
  walks[0].reject(new Error('removed meanwhile'));
  await setImmediate();
  walks[1].resolve({ size: 7, inodes: 1 });
  await layers.refresh(containers[1]);
  assert.deepEqual(sizes(), [0, 7]);
  await setImmediate();
  assert.equal(walks.length, 2);
});
