import assert from 'node:assert/strict';
import { chmodSync, chownSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { describe, it } from 'node:test';
import { type Mount, withMounts } from '../../core/linux/mount.ts';
import type { Snapshotter } from '../../core/snapshots/contract.ts';

function inside<T>(mounts: Mount[], work: (root: string) => T): Promise<T> {
  return withMounts(mounts, tmpdir(), async (root) => work(root));
}

function files(mounts: Mount[]): Promise<Record<string, string>> {
  return inside(mounts, (root) => {
    const names = readdirSync(root).filter((name) => name !== 'lost+found');
    return Object.fromEntries(names.map((name) => [name, readFileSync(`${root}/${name}`, 'utf8')]));
  });
}

/** What every snapshotter must do. Each test has a namespace of its own. */
export function snapshotterContract(name: string, open: () => Promise<Snapshotter>): void {
  let count = 0;
  const check = (title: string, body: (s: Snapshotter, ns: string) => Promise<void>) =>
    it(title, async () => body(await open(), `contract-${count++}`));
  const layer = async (s: Snapshotter, ns: string, key: string, parent: string, fill = (_: string) => {}) => {
    await inside(await s.prepare(ns, 'scratch', parent), fill);
    await s.commit(ns, key, 'scratch');
  };

  describe(`the ${name} snapshotter`, () => {
    check('stacks changes and keeps parents and siblings apart', async (s, ns) => {
      await layer(s, ns, 'a', '', (root) => {
        for (const file of ['kept', 'changed', 'gone']) writeFileSync(`${root}/${file}`, 'a');
      });
      await layer(s, ns, 'b', 'a', (root) => {
        writeFileSync(`${root}/changed`, 'b');
        rmSync(`${root}/gone`);
      });
      const mounts = await s.prepare(ns, 'one', 'b');
      assert.deepEqual(await s.mounts(ns, 'one'), mounts);
      await inside(mounts, (root) => writeFileSync(`${root}/kept`, 'one'));
      assert.deepEqual(await files(mounts), { kept: 'one', changed: 'b' });
      assert.deepEqual(await files(await s.prepare(ns, 'two', 'b')), { kept: 'a', changed: 'b' });
      assert.deepEqual(await files(await s.view(ns, 'old', 'a')), { kept: 'a', changed: 'a', gone: 'a' });
    });

    check('makes views read-only at every depth', async (s, ns) => {
      await layer(s, ns, 'a', '');
      await layer(s, ns, 'b', 'a');
      for (const parent of ['', 'a', 'b']) {
        const write = inside(await s.view(ns, `view-${parent}`, parent), (root) =>
          writeFileSync(`${root}/x`, ''),
        );
        await assert.rejects(write, /EROFS/);
      }
    });

    check("gives the root its parent's owner and mode", async (s, ns) => {
      await layer(s, ns, 'a', '', (root) => {
        chownSync(root, 12, 34);
        chmodSync(root, 0o1770);
      });
      const { uid, gid, mode } = await inside(await s.prepare(ns, 'b', 'a'), (root) => statSync(root));
      assert.deepEqual([uid, gid, mode & 0o7777], [12, 34, 0o1770]);
    });

    check("refuses with containerd's codes, and changes nothing", async (s, ns) => {
      await layer(s, ns, 'base', '');
      await s.prepare(ns, 'active', 'base');
      await s.view(ns, 'view', 'base');
      const before = await s.list(ns);
      const refusals = {
        NotFound: [
          () => s.stat(`${ns}x`, 'base'),
          () => s.stat(ns, 'scratch'),
          () => s.mounts(ns, 'no'),
          () => s.usage(ns, 'no'),
          () => s.remove(ns, 'no'),
          () => s.prepare(ns, 'new', 'no'),
          () => s.commit(ns, 'new', 'no'),
        ],
        AlreadyExists: [
          () => s.prepare(ns, 'base', ''),
          () => s.view(ns, 'active', ''),
          () => s.commit(ns, 'base', 'active'),
        ],
        FailedPrecondition: [
          () => s.remove(ns, 'base'),
          () => s.commit(ns, 'new', 'view'),
          () => s.mounts(ns, 'base'),
        ],
        InvalidArgument: [
          () => s.prepare(ns, 'new', 'active'),
          () => s.update(ns, { name: 'base', labels: {} }, ['parent']),
        ],
      };
      for (const [code, calls] of Object.entries(refusals)) {
        for (const call of calls) await assert.rejects(call, { code }, String(call));
      }
      assert.deepEqual(await s.list(ns), before);
      for (const key of ['active', 'view', 'base']) await s.remove(ns, key);
      assert.deepEqual(await s.list(ns), []);
    });

    check('lets one of several racing callers have a name', async (s, ns) => {
      await layer(s, ns, 'base', '');
      const results = await Promise.allSettled([1, 2, 3].map(() => s.prepare(ns, 'same', 'base')));
      assert.equal(results.filter(({ status }) => status === 'fulfilled').length, 1);
      await s.remove(ns, 'same');
      await s.remove(ns, 'base');
    });

    check('keeps and updates labels', async (s, ns) => {
      await s.prepare(ns, 'key', '', { dropped: 'at commit' });
      await s.commit(ns, 'name', 'key', { a: '1', b: '2', c: '3' });
      const updated = await s.update(ns, { name: 'name', labels: { a: 'x', b: 'y' } }, [
        'labels.a',
        'labels.c',
      ]);
      assert.deepEqual([updated.kind, updated.parent, updated.labels], ['committed', '', { a: 'x', b: '2' }]);
      await s.update(ns, { name: 'name', labels: { z: '1' } });
      assert.deepEqual((await s.stat(ns, 'name')).labels, { z: '1' });
    });

    check('reports usage', async (s, ns) => {
      await layer(s, ns, 'a', '', (root) => writeFileSync(`${root}/big`, Buffer.alloc(1 << 20, 1)));
      const { size, inodes } = await s.usage(ns, 'a');
      assert.ok(size >= 1 << 20 && inodes >= 1);
    });
  });
}
