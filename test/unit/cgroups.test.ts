import assert from 'node:assert/strict';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { cgroupFile, cgroupFolders } from '../../core/lifecycle/cgroups/files.ts';
import { cgroupMembers } from '../../core/lifecycle/cgroups/members.ts';
import { cgroupMode } from '../../core/lifecycle/cgroups/mode.ts';
import { removeCgroup } from '../../core/lifecycle/cgroups/remove.ts';
import { spawn } from '../../core/linux/spawn.ts';

assert.ok(process.env.DAVIT_TEST_MACHINE, 'run this through .ci/test');

test(`a cgroup tree is removed only once its process has gone (${cgroupMode()})`, async () => {
  for (const folder of cgroupFolders('/davit/pod/container')) mkdirSync(folder, { recursive: true });
  const child = spawn({ path: '/bin/sleep', args: ['600'], env: {}, fds: [] });
  writeFileSync(cgroupFile('/davit/pod/container', 'freezer', 'cgroup.procs'), `${child.pid}`);
  assert.deepEqual(cgroupMembers('/davit/pod'), [child.pid]);

  await assert.rejects(removeCgroup('/davit/pod'), /still holds processes/);
  child.kill('SIGKILL');
  await child.exited;
  for (let round = 0; round < 2; round++) await removeCgroup('/davit/pod');
  assert.deepEqual(cgroupMembers('/davit/pod'), []);
  assert.deepEqual(cgroupFolders('/davit/pod').filter(existsSync), []);
  assert.ok(cgroupFolders('/davit').every(existsSync));
});

test('the root cgroup is refused', () => {
  for (const path of ['', '/', '//', '/.', '/./', '/davit/..'])
    assert.throws(() => cgroupFolders(path), /below the root/);
});
