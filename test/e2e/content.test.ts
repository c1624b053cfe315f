import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import { existsSync, readFileSync } from 'node:fs';
import { createServer, request } from 'node:http';
import { after, test } from 'node:test';
import { resolvePaths } from '../../core/base/paths.ts';
import { collect as gather } from '../../core/cli/collect.ts';
import { dialDaemon } from '../../core/terminal/dial.ts';
import { ContentService } from '../../proto/gen/containerd/content.ts';
import { ImagesService } from '../../proto/gen/containerd/images.ts';
import { LeasesService } from '../../proto/gen/containerd/leases.ts';
import { busybox, digestOf, eventually, fixture, layer, ok, run, tool } from '../support/index.ts';

const { daemon, registry, image } = await fixture();
const ttrpc = await dialDaemon(resolvePaths(daemon.prefix));
after(() => ttrpc.close());
const OCI_MANIFEST = 'application/vnd.oci.image.manifest.v1+json';

const inNamespace = (namespace: string, name = 'ctr') => {
  const davit = (args: string[], input?) => daemon.davit(['-n', namespace, ...args], { input });
  const metadata = { 'containerd-namespace': namespace };
  const call = (service) =>
    new Proxy(ttrpc.service(service), {
      get: (calls, key: string) => (message) => calls[key](message, { metadata }),
    });
  const json = async (...args: string[]) => JSON.parse(await ok(davit([...args, '-o', 'json'])));
  return {
    davit,
    json,
    ctr: (args: string[], input?) =>
      run(tool(name), ['-a', daemon.socket, '-n', namespace, ...args], { input }),
    content: call(ContentService),
    leases: call(LeasesService),
    images: call(ImagesService),
    ingests: async () => (await call(ContentService).listStatuses({})).statuses,
    blobs: async () =>
      (await gather(call(ContentService).list({}))).flatMap(({ info }) => info.map(({ digest }) => digest)),
    echo: (reference: string) => ok(davit(['run', '--rm', '--network', 'none', reference, 'echo', 'ran'])),
  };
};

async function refused(running, pattern: RegExp) {
  const { code, stderr } = await running;
  assert.match(stderr, pattern);
  assert.notEqual(code, 0);
}

/** A whole collection, as a client can ask for one. */
async function collect(namespace: string) {
  const { leases } = inNamespace(namespace);
  await leases.delete({ id: (await leases.create({})).lease.id, sync: true });
}

test("containerd's content suites pass", async () => {
  const env = { SUITE_ADDRESS: daemon.socket };
  const output = await ok(run(tool('content-suite'), ['-test.v'], { env }));
  assert.equal(output.match(/^\s+--- PASS/gm)?.length, 15);
});

for (const name of ['ctr', 'ctr-debian']) {
  const { ctr, davit, json, blobs, echo } = inNamespace(name, name);
  const local = name === 'ctr' ? ['--local'] : [];

  test(`${name} lists, tags and removes an image that davit pulled`, async () => {
    await ok(davit(['pull', image]));
    assert.match(await ok(ctr(['images', 'ls'])), /busybox:latest .*manifest.* sha256:\w+ .*iB +linux\//);
    assert.match(await ok(ctr(['images', 'check'])), /complete \(2\/2\).* true/);
    await ok(ctr(['images', 'tag', ...local, image, 'example.com/other:1']));
    await refused(ctr(['images', 'tag', ...local, image, 'example.com/other:1']), /already exists/);
    await ok(ctr(['images', 'label', 'example.com/other:1', 'team=a']));
    assert.equal(await ok(ctr(['images', 'ls', '-q', 'labels.team==a'])), 'example.com/other:1');
    await ok(ctr(['images', 'rm', '--sync', image]));
    assert.equal(await echo('example.com/other:1'), 'ran');
    await ok(ctr(['images', 'rm', '--sync', 'example.com/other:1']));
    assert.deepEqual([await blobs(), await json('images', 'ls')], [[], []]);
  });

  test(`an image that ${name} fetches or pulls by itself runs`, async () => {
    for (const verb of [
      ['content', 'fetch'],
      ['images', 'pull', ...local],
    ]) {
      await ok(ctr([...verb, '--plain-http', image]));
      // Under a name that cannot be pulled.
      await ok(ctr(['images', 'tag', ...local, image, 'localhost:1/mine:1']));
      await ok(ctr(['images', 'rm', '--sync', image]));
      assert.equal(await echo('localhost:1/mine:1'), 'ran');
      await ok(ctr(['images', 'rm', '--sync', 'localhost:1/mine:1']));
      assert.deepEqual(await blobs(), []);
      assert.doesNotMatch(await ok(ctr(['snapshots', 'ls'])), /sha256/);
    }
  });

  test(`${name} ingests, reads, labels and removes content, and keeps leases`, async () => {
    const digest = digestOf(name);
    await ok(ctr(['content', 'ingest', '--expected-digest', digest, 'mine'], name));
    assert.equal(await ok(ctr(['content', 'get', digest])), name);
    await ok(ctr(['content', 'label', digest, 'a=b']));
    assert.equal(await ok(ctr(['content', 'ls', '-q', 'labels.a==b'])), digest);
    assert.equal(await ok(ctr(['content', 'ls', '-q', 'labels.a==c'])), '');
    await ok(ctr(['content', 'rm', digest]));
    await refused(ctr(['content', 'get', digest]), /no blob/);
    await refused(ctr(['content', 'ingest', '--expected-digest', digest, 'mine'], 'x'), /unexpected digest/);
    assert.doesNotMatch(await ok(ctr(['content', 'active'])), /mine/);

    await ok(ctr(['leases', 'create', '--id', 'one', 'team=a']));
    await refused(ctr(['leases', 'create', '--id', 'one']), /exists/);
    assert.match(await ok(ctr(['leases', 'ls'])), /one .*team=a/);
    await ok(ctr(['leases', 'rm', '--sync', 'one']));
    await refused(ctr(['leases', 'rm', 'one']), /no lease/);
    await ok(ctr(['namespaces', 'rm', name]));
  });
}

test('CRI sees an image that a client pulled into its namespace', async () => {
  await ok(inNamespace('k8s.io', 'ctr-debian').ctr(['images', 'pull', '--plain-http', image]));
  const { status } = JSON.parse(await ok(daemon.crictl(['inspecti', image])));
  assert.deepEqual([status.repoTags, status.repoDigests.length], [[image], 1]);
  await ok(daemon.crictl(['rmi', image]));
  assert.deepEqual(await inNamespace('k8s.io').blobs(), []);
});

test('a lease keeps a blob until it is deleted or expires', async () => {
  const { ctr, blobs, leases } = inNamespace('default');
  const resource = { type: 'content', id: digestOf('leased') };
  await leases.create({ id: 'long' });
  await leases.addResource({ id: 'long', resource });
  for (const text of ['leased', 'loose']) await ok(ctr(['content', 'ingest', text], text));
  // What has no lease outlasts collections until something in its own namespace is deleted.
  await collect('elsewhere');
  assert.equal((await blobs()).length, 2);
  await collect('default');
  assert.deepEqual(await blobs(), [resource.id]);
  assert.deepEqual((await leases.listResources({ id: 'long' })).resources, [resource]);

  await leases.create({ id: 'short', labels: { 'containerd.io/gc.expire': new Date().toISOString() } });
  await eventually(async () => (await leases.list({ filters: ['id==short'] })).leases.length === 0);
  await assert.rejects(leases.create({ labels: { 'containerd.io/gc.expire': 'soon' } }), /must be a time/);
  await assert.rejects(leases.addResource({ id: 'long', resource: { type: 'x', id: 'y' } }), /cannot hold/);
  await leases.delete({ id: 'long', sync: true });
  assert.deepEqual(await blobs(), []);
  assert.equal(
    existsSync(daemon.path(`var/lib/davit/content/blobs/${resource.id.replace(':', '/')}`)),
    false,
  );
});

test('names with missing or foreign content break no listing, and can be removed', async () => {
  const { content, images, ctr, davit, json, echo } = inNamespace('default');
  const foreign = JSON.stringify({
    schemaVersion: 2,
    manifests: [
      {
        mediaType: OCI_MANIFEST,
        digest: digestOf('a'),
        size: 1,
        platform: { os: 'plan9', architecture: 'mips' },
      },
    ],
  });
  await ok(ctr(['content', 'ingest', 'foreign'], foreign));
  const targets = {
    missing: { mediaType: OCI_MANIFEST, digest: digestOf('absent'), size: 6n },
    foreign: {
      mediaType: 'application/vnd.oci.image.index.v1+json',
      digest: digestOf(foreign),
      size: BigInt(foreign.length),
    },
  };
  for (const [name, target] of Object.entries(targets)) await images.create({ image: { name, target } });
  await ok(davit(['content', 'fetch', image]));
  assert.deepEqual(
    (await json('images', 'ls')).map(({ name }) => name),
    [image],
  );
  assert.equal((await ok(ctr(['images', 'ls']))).split('\n').length, 4);

  // An image that loses a layer is pulled again.
  await content.delete({ digest: digestOf(busybox().layers[0].blob) });
  assert.deepEqual(await json('images', 'ls'), []);
  assert.equal(await echo(image), 'ran');
  await ok(davit(['images', 'rm', 'missing', 'foreign', image]));
  assert.equal(await ok(ctr(['images', 'ls', '-q'])), '');
});

test('collections beside a running pull take nothing from it', async (t) => {
  const last = layer({ last: randomBytes(200_000) });
  const reference = await registry.push('held:1', busybox({ layers: [last] }));
  const gate = new EventTarget();
  const opened = once(gate, 'open');
  const proxy = createServer((asked, reply) => {
    request(
      `http://${registry.host}${asked.url}`,
      { method: asked.method, headers: asked.headers },
      async (answer) => {
        const body = Buffer.concat(await answer.toArray());
        reply.writeHead(answer.statusCode ?? 500, answer.headers).write(body.subarray(0, 1000));
        if (asked.url?.endsWith(digestOf(last.blob))) await opened;
        reply.end(body.subarray(1000));
      },
    ).end();
  }).listen(0, '127.0.0.1');
  await once(proxy, 'listening');
  t.after(() => proxy.close().closeAllConnections());
  const slow = reference.replace(registry.host, `127.0.0.1:${(proxy.address() as { port: number }).port}`);

  // One pull in the daemon, under a hold, and one in the client, under a lease.
  const [ours, theirs] = [inNamespace('ours'), inNamespace('theirs', 'ctr-debian')];
  await ok(ours.davit(['pull', image]));
  const pulls = [ok(ours.davit(['pull', slow])), ok(theirs.ctr(['images', 'pull', '--plain-http', slow]))];
  await eventually(
    async () =>
      (await ours.ingests()).some(({ expected }) => expected === digestOf(last.blob)) &&
      (await ours.blobs()).length === 5 &&
      (await theirs.blobs()).length === 3,
  );
  // This takes the only name that reached the first layer.
  await ok(ours.davit(['images', 'rm', image]));
  await collect('theirs');
  assert.deepEqual([(await ours.blobs()).length, (await theirs.blobs()).length], [3, 3]);
  gate.dispatchEvent(new Event('open'));
  let pulling = true;
  const done = Promise.all(pulls).finally(() => {
    pulling = false;
  });
  while (pulling) await collect('theirs');
  await done;
  for (const { ctr, echo } of [ours, theirs]) {
    assert.match(await ok(ctr(['images', 'check'])), /complete \(3\/3\).* true/);
    assert.equal(await echo(slow), 'ran');
  }
});

test('davit content ingest checks, locks and resumes, and its blobs stay', async () => {
  const { davit, json, blobs, ingests } = inNamespace('cli');
  const text = randomBytes(150_000).toString('hex');
  const digest = digestOf(text);
  const ingest = ['content', 'ingest', '--expected-size', '300000', '--expected-digest', digest, 'big'];
  await refused(davit(ingest, `${text}x`), /unexpected size/);
  assert.deepEqual(await ingests(), []);
  await refused(davit(ingest, `${text.slice(0, -1)}x`), /unexpected digest/);
  await refused(davit(['content', 'ingest', '--expected-digest', 'md5:1', 'x'], ''), /not a digest/);

  const cut = daemon.spawnDavit(['-n', 'cli', ...ingest]);
  cut.stdin?.write(text.slice(0, 1000));
  await eventually(async () => (await ingests())[0]?.offset === 1000n);
  await refused(davit(ingest, text), /locked/);
  cut.kill('SIGKILL');
  await eventually(() => refused(davit(ingest, `x${text}`), /does not start with/));
  await refused(davit(ingest, text.slice(0, 2000)), /unexpected size/);
  await collect('cli');
  assert.match(await ok(davit(['content', 'active'])), /big +2.0 KiB +293.0 KiB/);
  assert.equal(await ok(davit(ingest, text)), digest);
  await refused(davit(ingest, `${text.slice(0, -1)}x`), /unexpected digest/);
  assert.equal(await ok(davit(ingest, text)), digest);
  assert.equal(await ok(davit(['content', 'ls', '-q'])), digest);
  await refused(davit(['content', 'rm', digest.slice(7)]), /for a blob, give sha256:/);
  assert.equal(await ok(davit(['content', 'ingest', 'again'], text)), digest);
  assert.equal(await ok(davit(['content', 'ingest', 'empty'], '')), digestOf(''));

  await collect('cli');
  assert.deepEqual((await json('content', 'ls')).map(({ size }) => size).sort(), [0, 300_000]);
  assert.equal(await ok(davit(['content', 'get', digest])), text);
  assert.equal(readFileSync(await ok(davit(['content', 'path', digest])), 'utf8'), text);
  await refused(inNamespace('other').davit(['content', 'path', digest]), /no blob/);
  await refused(davit(['content', 'ingest', '--expected-size', '9', 'short'], 'abc'), /unexpected size/);
  await ok(davit(['content', 'rm', digest, digestOf(''), 'short']));
  assert.deepEqual([await blobs(), await ingests()], [[], []]);
});

test('davit content fetch stores without unpacking, and fetch-object prints one object', async () => {
  const { davit, ctr, blobs } = inNamespace('fetch');
  const manifest = await ok(davit(['content', 'fetch-object', image]));
  const { config } = JSON.parse(manifest);
  const at = (digest: string) => davit(['content', 'fetch-object', image.replace(':latest', `@${digest}`)]);
  assert.equal(digestOf(await ok(at(config.digest))), config.digest);
  assert.equal(await ok(at(digestOf(manifest))), manifest);
  await refused(at(digestOf('absent')), /^davit: fetch .*\n$/);
  assert.deepEqual(await blobs(), []);

  await ok(davit(['content', 'fetch', image]));
  await collect('fetch');
  assert.match(await ok(ctr(['images', 'check'])), /complete \(2\/2\).* false/);
});
