// Made-up machines, written as sysfs would show them.
import { mkdirSync, symlinkSync } from 'node:fs';
import { join } from 'node:path';
import { scratch, writeFile } from './tools.ts';

/**
 * Numbered as x86 is: every core's first thread, then every core's second. A node has one cache unless
 * `coresPerCache` says otherwise. The character device 240:N is on node N.
 */
export function madeUpSysfs({ sockets, nodesPerSocket = 1, coresPerNode, threads = 2, coresPerCache = 0 }) {
  const root = scratch();
  const write = (path, text) => writeFile(join(root, 'devices', path), `${text}\n`);
  const upTo = (length) => Array.from({ length }, (_, at) => at);
  const nodes = upTo(sockets * nodesPerSocket);
  const cores = nodes.length * coresPerNode;
  const socketOf = (node) => Math.floor(node / nodesPerSocket);
  const cpus = upTo(cores * threads).map((id) => {
    const core = id % cores;
    const node = Math.floor(core / coresPerNode);
    return { id, core, node, cache: Math.floor(core / (coresPerCache || coresPerNode)) };
  });
  const sharing = (key, value) => cpus.flatMap((cpu) => (cpu[key] === value ? [cpu.id] : [])).join(',');

  write('system/cpu/online', `0-${cpus.length - 1}`);
  for (const { id, core, node, cache } of cpus) {
    write(`system/cpu/cpu${id}/topology/physical_package_id`, socketOf(node));
    write(`system/cpu/cpu${id}/topology/thread_siblings_list`, sharing('core', core));
    write(`system/cpu/cpu${id}/cache/index3/shared_cpu_list`, sharing('cache', cache));
    write(`system/cpu/cpu${id}/cache/index3/level`, 3);
    write(`system/cpu/cpu${id}/cache/index3/size`, '32768K');
  }
  mkdirSync(join(root, 'dev/char'), { recursive: true });
  for (const node of nodes) {
    const far = (other) => (other === node ? 10 : socketOf(other) === socketOf(node) ? 12 : 32);
    write(`system/node/node${node}/cpulist`, sharing('node', node));
    write(`system/node/node${node}/distance`, nodes.map(far).join(' '));
    write(`pci${node}/numa_node`, node);
    write(`pci${node}/accel/accel${node}/dev`, `240:${node}`);
    symlinkSync(`../../devices/pci${node}/accel/accel${node}`, join(root, `dev/char/240:${node}`));
  }
  return { root, cpus, write };
}
