import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, readFileSync, readlinkSync } from 'node:fs';
import { eventually } from './process.ts';

const ID = /[0-9a-f]{32}/;

function lines(command: string, ...args: string[]): string[] {
  return execFileSync(command, args, { encoding: 'utf8' }).split('\n').filter(Boolean);
}

/** As find(1), but what is missing, or goes during the walk, is no error. */
export function find(roots: string[], ...expression: string[]): string[] {
  const env = { ...process.env, LC_ALL: 'C' };
  const { error, stdout, stderr } = spawnSync('find', [...roots, ...expression], { encoding: 'utf8', env });
  assert.ifError(error);
  assert.equal(stderr.replace(/.*No such (file or directory|device)\n/g, ''), '');
  return stdout.split('\n').filter(Boolean);
}

function isWorkloadProcess(pid: string): boolean {
  const differs = (kind: string): boolean =>
    readlinkSync(`/proc/${pid}/ns/${kind}`) !== readlinkSync(`/proc/self/ns/${kind}`);
  const name = readFileSync(`/proc/${pid}/comm`, 'utf8');
  return /^(conmon|catatonit|runc|crun)\b/.test(name) || ['mnt', 'net', 'pid'].some(differs);
}

function processes(): string[] {
  const pids = readdirSync('/proc').filter((name) => /^\d+$/.test(name) && name !== '1');
  return pids.flatMap((pid) => {
    try {
      if (!isWorkloadProcess(pid)) return [];
      return `${pid} ${readFileSync(`/proc/${pid}/cmdline`, 'utf8').replaceAll('\0', ' ')}`;
    } catch {
      // It ended while being read.
      return [];
    }
  });
}

function links(): string[] {
  const all: { ifname: string; linkinfo?: { info_kind?: string } }[] = JSON.parse(
    lines('ip', '-details', '-json', 'link').join(''),
  );
  // Bridges outlive their pods by design, and the kernel adds tunnel devices of its own.
  const kinds = /^(veth|macvlan|ipvlan|vlan|tun)$/;
  return all.filter((link) => kinds.test(link.linkinfo?.info_kind ?? '')).map((link) => link.ifname);
}

/** What pods and containers hold in this machine and under a prefix, as lines of `kind: name`. */
export function leftovers(prefix: string): string[] {
  const data = `${prefix}/var/lib/davit`;
  const state = `${prefix}/run/davit`;
  const underPrefix = (line: string): boolean => line.includes(`${prefix}/`);
  const found = {
    mount: lines('findmnt', '--raw', '--noheadings', '--output', 'TARGET,FS-OPTIONS').filter(underPrefix),
    cgroup: find(['/sys/fs/cgroup'], '-type', 'd').filter(
      (path) => path.includes('/davit/') || ID.test(path),
    ),
    process: processes(),
    link: links(),
    'loop device': lines('losetup', '--list', '--noheadings', '--output', 'NAME,BACK-FILE').filter(
      underPrefix,
    ),
    'address lease': find(
      ['/var/lib/cni', prefix],
      '-name',
      'snapshots',
      '-prune',
      '-o',
      '-type',
      'f',
      '-print',
    ).filter((path) => /\/\d+\.\d+\.\d+\.\d+$/.test(path)),
    'NAT rule': lines('iptables', '--wait', '--table', 'nat', '--list-rules').filter((rule) => ID.test(rule)),
    // Only a snapshot that can be written has a work directory.
    'active snapshot': find([`${data}/snapshots/overlay`], '-maxdepth', '2', '-name', 'work'),
    directory: find(
      [data, state]
        .flatMap((root) => [`${root}/pods`, `${root}/containers`])
        .concat(`${state}/runtimes/runc`, `${state}/runtimes/crun`),
      ...['-mindepth', '1', '-maxdepth', '1'],
    ),
  };
  return Object.entries(found).flatMap(([kind, names]) => names.map((name) => `${kind}: ${name}`));
}

/** Fails unless every trace of pods and containers is gone. `except` matches what the test itself made. */
export async function assertNothingLeft({ prefix }: { prefix: string }, except?: RegExp): Promise<void> {
  const remaining = (): string[] => leftovers(prefix).filter((line) => !except?.test(line));
  await eventually(() => assert.deepEqual(remaining(), []));
}
