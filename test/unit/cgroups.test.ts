import assert from 'node:assert/strict';
import { existsSync, mkdirSync, writeFileSync } from 'node:fs';
import { test } from 'node:test';
import { cgroupFile, cgroupFolders } from '../../core/lifecycle/cgroups/files.ts';
import { killCgroup } from '../../core/lifecycle/cgroups/kill.ts';
import { cgroupMode } from '../../core/lifecycle/cgroups/mode.ts';
import { removeCgroup } from '../../core/lifecycle/cgroups/remove.ts';
import { spawn } from '../../core/linux/spawn.ts';

assert.ok(process.env.DAVIT_TEST_MACHINE, 'run this through .ci/test');

test(`a cgroup tree with a paused process is killed and removed (${cgroupMode()})`, async () => {
  for (const folder of cgroupFolders('/davit/pod/container')) mkdirSync(folder, { recursive: true });
  const child = spawn({ path: '/bin/sleep', args: ['600'], env: {}, fds: [] });
  const file = (name) => cgroupFile('/davit/pod/container', 'freezer', name);
  writeFileSync(file('cgroup.procs'), `${child.pid}`);
  if (cgroupMode() === 'v2') writeFileSync(file('cgroup.freeze'), '1');
  else writeFileSync(file('freezer.state'), 'FROZEN');

  await assert.rejects(removeCgroup('/davit/pod'), /still holds processes/);
  for (let round = 0; round < 2; round++) {
    await killCgroup('/davit/pod');
    await removeCgroup('/davit/pod');
  }
  assert.equal((await child.exited).signal, 'SIGKILL');
  assert.deepEqual(cgroupFolders('/davit/pod').filter(existsSync), []);
  assert.ok(cgroupFolders('/davit').every(existsSync));
});

test('the root cgroup is refused', () => {
  for (const path of ['', '/', '//', '/.', '/./', '/davit/..'])
    assert.throws(() => cgroupFolders(path), /below the root/);
});
