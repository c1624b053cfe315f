import assert from 'node:assert/strict';
import { execFileSync, spawn } from 'node:child_process';
import { once } from 'node:events';
import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import {
  assertNothingLeft,
  busybox,
  checkout,
  digestOf,
  eventually,
  fixture,
  layer,
  leftovers,
  ok,
  run,
  runPod,
  scratch,
  tool,
  writeFile,
} from '../support/index.ts';

const KEY = 'continuity.davit.dev/manifest';
const { daemon, registry, image } = await fixture({
  // Debian's runc has no id-mapped mounts.
  config: `oci_runtime = "${tool('runc')}"\n`,
  files: { 'etc/nri/conf.d/blockfile.conf': 'scratch_size_mib: 16\n' },
});
await ok(daemon.davit(['pull', image]));

const continuity = (...args) => daemon.davit(['continuity', ...args]);
const oracle = (...args) => run(tool('continuity-oracle'), args);
const shell = (cwd, script) => execFileSync('sh', ['-ec', script], { cwd });
const runWith = (digest, ...args) =>
  daemon.davit(['run', '--network', 'none', '-a', `${KEY}=${digest}`, ...args]);
const imageDigest = await ok(continuity('build', '--image', image));

async function differences(...args) {
  const { code, stdout, stderr } = await continuity('verify', '-o', 'json', ...args);
  assert.equal(stderr, '');
  const found = JSON.parse(stdout);
  assert.equal(code, found.length > 0 ? 1 : 0);
  return Object.fromEntries(found.map(({ path, problem }) => [path, problem]));
}

function sample() {
  const root = scratch();
  shell(
    root,
    `umask 022; mkdir -p d/e sticky; echo one >d/a; ln d/a d.link; : >empty; echo é >é; seq 400000 >big
    cp é suid; chown 7:8 suid; chmod 6755 suid; chmod 1777 sticky; ln -s ../nowhere d/s; chown -h 3:4 d/s
    mkfifo pipe; ln pipe pipe2; mknod char c 1 3; mknod block b 259 70000
    python3 -c "import os
os.setxattr('d', 'user.b', b'\\\\0\\\\xff'); os.setxattr('d', 'user.a', b'')
os.setxattr('suid', 'security.capability', bytes([1, 0, 0, 2, 0, 4] + [0] * 14))"`,
  );
  return root;
}

test("Go's library and davit write the same manifest, and each verifies the other's", async () => {
  const [root, copy, ours, theirs] = [sample(), scratch(), join(scratch(), 'm'), join(scratch(), 'm')];
  const digest = await ok(continuity('build', root, '-f', ours));
  await ok(oracle('build', root, theirs));
  assert.equal(digestOf(readFileSync(theirs)), digest);
  assert.equal(await ok(continuity('import', theirs)), digest);
  await ok(oracle('verify', root, ours));
  assert.deepEqual(await differences(theirs, root), {});
  assert.match(await ok(continuity('ls', theirs)), /block +0644 +0:0 +259,70000 +\/block/);

  await ok(continuity('apply', theirs, copy));
  await ok(oracle('verify', copy, theirs));
  shell(
    copy,
    `echo two >d/a; chmod 755 suid; chown 1 empty; rm pipe2 é char; mkfifo -m 644 pipe2; mknod -m 644 char c 1 5
    ln -sfn other d/s; chown -h 3:4 d/s; : >new; python3 -c "import os; os.setxattr('big', 'user.x', b'')"`,
  );
  assert.equal((await oracle('verify', copy, ours)).code, 1);
  assert.deepEqual(await differences(digest, copy), {
    '/big': 'xattr user.x',
    '/char': 'device 1:5, not 1:3',
    '/d.link': 'content',
    '/d/a': 'content',
    '/d/s': 'target other, not ../nowhere',
    '/empty': 'owner 1:0, not 0:0',
    '/new': 'not in the manifest',
    '/pipe2': 'not a hard link to /pipe',
    '/suid': 'mode 0755, not 6755',
    '/é': 'missing',
  });
  assert.equal(await ok(continuity('apply', digest, copy)), '8 changed');
  assert.deepEqual(await differences(digest, copy), { '/new': 'not in the manifest' });
});

test('apply keeps raw names, writes through no link, and refuses damaged data', async () => {
  const [root, copy, outside] = [scratch(), scratch(), scratch()];
  shell(root, `mkdir d; echo inner >d/f; echo raw >"$(printf 'r\\377')"; echo a >soft; echo b >hard`);
  const built = await continuity('build', root);
  assert.match(built.stderr, /\/r\\xff is not UTF-8/);
  const digest = built.stdout.trim();
  writeFile(join(outside, 'f'), 'kept');
  shell(copy, `ln -s ${outside} d; ln -s ${outside}/f soft; ln ${outside}/f hard`);

  const hex = digestOf('inner\n').slice(7);
  writeFileSync(daemon.path(`var/lib/davit/plugins/continuity/chunks/${hex.slice(0, 2)}/${hex}`), 'other\n');
  assert.match((await continuity('apply', digest, copy)).stderr, /\/d\/f: a chunk of its data is damaged/);
  await ok(continuity('build', root));
  await ok(continuity('apply', digest, copy));
  assert.deepEqual(await differences(digest, copy), {});
  assert.deepEqual([readdirSync(outside), readFileSync(join(outside, 'f'), 'utf8')], [['f'], 'kept']);
});

test('the annotation passes mount points, and names real differences beneath them', async () => {
  const volume = ['-v', `${scratch()}:/var/new/deep`];
  assert.equal(await ok(runWith(imageDigest, '--rm', ...volume, image, 'echo', 'ran')), 'ran');
  const extra = layer({ 'etc/hosts': 'x', 'etc/group': '', 'var/new/deep/hidden': '' });
  const changed = await registry.push('changed:latest', busybox({ layers: [extra] }));
  const { code, stdout, stderr } = await runWith(imageDigest, '--rm', ...volume, changed, 'echo', 'ran');
  assert.deepEqual([code, stdout], [125, '']);
  assert.match(
    stderr,
    /differs at \/etc\/group \(size 0.*\/etc\/hosts \(not in.*\), \/var\/new\/deep\/hidden /,
  );
  assert.match((await runWith('', '--rm', image)).stderr, /manifest: "" is not a sha256 digest/);
  assert.match((await runWith(digestOf('none'), '--rm', image)).stderr, /manifest: there is no manifest/);
  const named = (key) => runWith(imageDigest, '--rm', '--name', 'c', '-a', `${KEY}${key}=x`, image, 'true');
  assert.match((await named('s')).stderr, /manifests" is not a known annotation/);
  assert.match((await named('.c')).stderr, /"x" is not a sha256 digest/);
  assert.match((await continuity('build', image)).stderr, /is not a folder; .* give --image/);
  await assertNothingLeft(daemon);
});

test('through CRI, owners in a user namespace are read as the container sees them', async () => {
  await ok(daemon.crictl(['pull', image]));
  const range = [{ container_id: 0, host_id: 200000, length: 65536 }];
  const linux = { security_context: { namespace_options: { userns_options: { uids: range, gids: range } } } };
  const pod = await runPod(daemon, { annotations: { [KEY]: imageDigest }, linux });
  assert.match(await pod.output(image, { command: ['cat', '/proc/self/uid_map'], linux }), /200000/);
  const id = await pod.create(image, { metadata: { name: 'mapped' }, command: ['true'], linux });
  const refused = await continuity('apply', imageDigest, '-n', 'k8s.io', '--container', id);
  assert.match(refused.stderr, /with a user namespace cannot be written/);
  await pod.remove();
});

test('apply changes a container, running or stopped, but neither its mounts nor its image', async () => {
  const [root, volume] = [scratch(), scratch()];
  shell(root, 'umask 022; mkdir etc data; echo new >etc/group; echo new >etc/hosts; echo new >data/f');
  const digest = await ok(continuity('build', root));
  const flags = ['-d', '--name', 'live', '-v', `${volume}:/data`];
  await ok(runWith(imageDigest, ...flags, image, 'sleep', '999'));
  const { code, stderr } = await continuity('apply', digest, '--container', 'live');
  assert.equal(code, 0);
  assert.match(stderr, /^\/etc\/hosts is left as it is[^\n]*\n$/);
  const inside = 'cat /etc/group; ls /data; grep -c " /etc/hosts " /proc/mounts';
  assert.equal(await ok(daemon.davit(['exec', 'live', 'sh', '-c', inside])), 'new\n1');
  assert.deepEqual(await differences(imageDigest, '--image', image), {});
  await ok(daemon.davit(['stop', '-t', '0', 'live']));
  await ok(continuity('apply', imageDigest, '--container', 'live'));
  const left = await differences(imageDigest, '--container', 'live');
  assert.deepEqual(left, { '/data/f': 'not in the manifest' });
  assert.match((await continuity('apply', digest, '--image', image)).stderr, /an image cannot be changed/);
  await ok(daemon.davit(['rm', 'live']));
});

/** Borrows a tree in a process of its own, which keeps it until its stdin ends. */
async function borrow(subject) {
  const script = `import { withRootfs } from 'davit/sdk';
    await withRootfs(${JSON.stringify(subject)}, ({ path }) => {
      console.log(path);
      return new Promise((resolve) => process.stdin.on('end', resolve).resume());
    });`;
  const child = spawn(process.execPath, ['--input-type=module', '-e', script], {
    cwd: checkout,
    env: { ...process.env, DAVIT_PREFIX: daemon.prefix },
  });
  const exited = once(child, 'exit');
  const [line] = await once(child.stdout, 'data');
  return { child, exited, path: String(line).trim() };
}

test('a blockfile container is read where it is mounted, and after it stops', async () => {
  await ok(runWith(imageDigest, '-d', '--name', 'disk', '--snapshotter', 'blockfile', image, 'sleep', '999'));
  await ok(daemon.davit(['exec', 'disk', 'touch', '/made']));
  const { child, exited, path } = await borrow({ container: 'disk' });
  await eventually(() =>
    assert.equal(leftovers(daemon.prefix).filter((line) => line.startsWith('loop')).length, 1),
  );
  assert.ok(statSync(join(path, 'made')).isFile());
  assert.throws(() => writeFileSync(join(path, 'made'), 'x'), /EROFS/);
  await ok(daemon.davit(['stop', '-t', '0', 'disk']));
  child.kill('SIGKILL');
  await exited;
  assert.deepEqual(await differences(imageDigest, '--container', 'disk'), { '/made': 'not in the manifest' });
  await ok(daemon.davit(['rm', 'disk']));
  await assertNothingLeft(daemon);
});

test('a loan that the daemon does not outlive fails, and is cleared', async () => {
  const snapshots = () =>
    readdirSync(daemon.path('var/lib/davit/snapshots/overlay'), { recursive: true }).length;
  const before = snapshots();
  const { child, exited } = await borrow({ image });
  await daemon.stop('SIGKILL');
  child.stdin.end();
  assert.deepEqual(await exited, [1, null]);
  await daemon.start();
  await assertNothingLeft(daemon);
  await eventually(() => snapshots() === before);
});

test('the example runs', async () => {
  const bin = scratch();
  writeFileSync(join(bin, 'davit'), `#!/bin/sh\nexec node ${checkout}/dist/davit.js "$@"\n`, { mode: 0o755 });
  const env = { DAVIT_PREFIX: daemon.prefix, PATH: `${bin}:${process.env.PATH}` };
  const output = await ok(run(join(checkout, 'examples/continuity/check'), [image], { env }));
  assert.match(output, /^verified\n\d+ changed\n.*\n\/stray +not in the manifest\nthe copy differs$/);
});
