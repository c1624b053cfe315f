import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { checkPod, checkSecret } from '../../plugins/pods/spec/index.ts';
import { containerMounts, prepareVolumes, removeVolumes } from '../../plugins/pods/volumes/index.ts';
import { ok, run, scratch } from '../support/index.ts';

const prefix = join(scratch(), 'with space');
process.env.DAVIT_PREFIX = prefix;
const TMPFS = 0x01021994;
const metadata = { name: 'web' };
const read = (...parts) => fs.readFileSync(join(...parts), 'utf8');
const modeOf = (...parts) => fs.statSync(join(...parts)).mode & 0o7777;
const holding = (stringData) => () => checkSecret({ apiVersion: 'v1', kind: 'Secret', metadata, stringData });

function podWith(t, volume, more = {}) {
  const spec = { containers: [{ name: 'app', image: 'app' }], volumes: [{ name: 'v', ...volume }], ...more };
  const pod = checkPod({ apiVersion: 'v1', kind: 'Pod', metadata, spec });
  pod.metadata.uid = 'uid';
  t.after(async () => {
    await removeVolumes(pod);
    await removeVolumes(pod);
    assert.deepEqual(fs.readdirSync(join(prefix, 'var/lib/davit/plugins/pods/volumes')), []);
  });
  return pod;
}

async function mounted(pod, more = {}) {
  const container = { name: 'app', volumeMounts: [{ name: 'v', mountPath: '/v', ...more }] };
  return (await containerMounts(pod, container, { expanded: (text) => text.replace('$(UP)', '..') }))[0];
}

test('a secret volume is in memory, read-only, and follows its Secret', async (t) => {
  const pod = podWith(t, { secret: { secretName: 'web' } });
  await Promise.all([
    prepareVolumes(pod, holding({ a: '1', b: '1' })),
    prepareVolumes(pod, holding({ a: '1', b: '1' })),
  ]);
  const { hostPath, readonly } = await mounted(pod);
  assert.deepEqual([readonly, fs.statfsSync(hostPath).type, modeOf(hostPath, 'a')], [true, TMPFS, 0o644]);
  const pinned = (await mounted(pod, { subPath: 'a' })).hostPath;
  await prepareVolumes(pod, holding({ a: '2', c: '2' }));
  assert.deepEqual(fs.readdirSync(hostPath).slice(2), ['a', 'c']);
  assert.deepEqual([read(hostPath, 'a'), read(pinned)], ['2', '1']);
  await assert.rejects(
    prepareVolumes(pod, () => undefined),
    /volume "v": Secret "web" not found/,
  );
  assert.equal(read(hostPath, 'c'), '2');
  assert.equal(read((await mounted(pod, { subPath: 'a' })).hostPath), '2');
});

test('items, modes and fsGroup shape the files', async (t) => {
  const items = [
    { key: 'a', path: 'deep/er/a', mode: 0o500 },
    { key: 'absent', path: 'b' },
  ];
  const pod = podWith(
    t,
    { secret: { secretName: 'web', items, optional: true } },
    { securityContext: { fsGroup: 7 } },
  );
  await prepareVolumes(pod, holding({ a: '1', unlisted: '2' }));
  const { hostPath } = await mounted(pod);
  assert.deepEqual(fs.readdirSync(hostPath).slice(2), ['deep']);
  assert.deepEqual([modeOf(hostPath, 'deep/er/a'), fs.statSync(join(hostPath, 'deep/er/a')).gid], [0o540, 7]);
});

test('an emptyDir keeps its contents and the mode that the pod gave it', async (t) => {
  const pod = podWith(
    t,
    { emptyDir: { medium: 'Memory', sizeLimit: '1Mi' } },
    { securityContext: { fsGroup: 7 } },
  );
  await prepareVolumes(pod, holding());
  const { hostPath } = await mounted(pod);
  assert.deepEqual([modeOf(hostPath), fs.statSync(hostPath).gid], [0o2777, 7]);
  assert.throws(() => fs.writeFileSync(join(hostPath, 'big'), Buffer.alloc(2 ** 21)), { code: 'ENOSPC' });
  fs.chmodSync(hostPath, 0o700);
  await prepareVolumes(pod, holding());
  assert.deepEqual([fs.readdirSync(hostPath), modeOf(hostPath)], [['big'], 0o700]);
});

test('a subPath stays in its volume', async (t) => {
  const outside = scratch();
  const pod = podWith(t, {});
  await prepareVolumes(pod, holding());
  const volume = (await mounted(pod)).hostPath;
  fs.symlinkSync(outside, join(volume, 'out'));
  fs.symlinkSync(join(outside, 'absent'), join(volume, 'dangling'));
  for (const mount of [
    { subPath: 'out' },
    { subPath: 'out/new' },
    { subPath: 'dangling/new' },
    { subPathExpr: '$(UP)' },
  ])
    await assert.rejects(mounted(pod, mount), /leads out of its volume/);
  await assert.rejects(mounted(pod, { subPathExpr: '$(NONE)' }), /unset variable/);

  const { hostPath } = await mounted(pod, { subPath: 'a/b' });
  fs.renameSync(join(volume, 'a'), join(volume, 'moved'));
  fs.symlinkSync(outside, join(volume, 'a'));
  fs.writeFileSync(join(hostPath, 'file'), 'kept');
  assert.deepEqual(
    [read(volume, 'moved/b/file'), modeOf(hostPath), fs.readdirSync(outside)],
    ['kept', 0o777, []],
  );
});

test("a hostPath is checked, and removal spares the host's files and mounts", async (t) => {
  const host = scratch();
  const path = join(host, 'made');
  await ok(run('mount', ['--make-shared', '-t', 'tmpfs', 'tmpfs', host]));
  const typed = (type) => podWith(t, { hostPath: { path, type } });
  await assert.rejects(prepareVolumes(typed('Directory'), holding()), /does not exist/);
  const pod = typed('DirectoryOrCreate');
  await prepareVolumes(pod, holding());
  await assert.rejects(prepareVolumes(typed('FileOrCreate'), holding()), /is not a File/);

  const inner = join(path, 'sub/inner');
  fs.mkdirSync(inner, { recursive: true });
  await ok(run('mount', ['-t', 'tmpfs', 'tmpfs', inner]));
  fs.writeFileSync(join(inner, 'file'), 'kept');
  assert.equal(read((await mounted(pod, { subPath: 'sub' })).hostPath, 'inner/file'), 'kept');
  await removeVolumes(pod);
  assert.equal(read(inner, 'file'), 'kept');
  await ok(run('umount', ['-R', host]));
});
