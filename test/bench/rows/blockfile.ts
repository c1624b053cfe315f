// Prepare, over containerd's snapshots API, from a parent that is a sparse 500 MB ext4 image holding busybox
// and 25 MB of files. Both sides start from the same scratch file, and flush the copy before they answer.
import { execFileSync } from 'node:child_process';
import { randomBytes, randomUUID } from 'node:crypto';
import { existsSync, statSync } from 'node:fs';
import { promisify } from 'node:util';
import { Client, credentials, Metadata } from '@grpc/grpc-js';
import { decodeMessage } from '../../../core/ttrpc/service.ts';
import { SnapshotsService } from '../../../proto/gen/containerd/snapshots.ts';
import { digestOf } from '../../support/images.ts';
import { busybox, eventually, layer, ok, scratch } from '../../support/index.ts';
import { alternate, type Bench, pick, type Side } from '../bench.ts';

function snapshotsOf({ daemon }: Side) {
  const client = new Client(`unix://${daemon.socket}`, credentials.createInsecure());
  const headers = new Metadata();
  headers.set('containerd-namespace', 'default');
  // Without a lease containerd may collect a snapshot at once.
  const common = { snapshotter: 'blockfile', labels: { 'containerd.io/gc.root': 'bench' } };
  return (name: 'prepare' | 'remove', request: object) => {
    const method = SnapshotsService.methods[name];
    return promisify(client.makeUnaryRequest.bind(client))(
      `/${SnapshotsService.name}/${method.name}`,
      (value) => Buffer.from(method.request.encode(value)),
      (bytes) => decodeMessage(method.response, bytes, 'Internal'),
      { ...common, ...request },
      headers,
    );
  };
}

export default async function (bench: Bench) {
  const settings = { scratch_file: `${scratch()}/scratch`, fs_type: 'ext4' };
  execFileSync('mkfs.ext4', ['-q', '-b4096', '-Elazy_itable_init=0', settings.scratch_file, '500M']);
  const image = busybox({ layers: [layer({ data: randomBytes(25e6) })] });
  const parent = image.layers.map(({ diffId }) => diffId).reduce((below, id) => digestOf(`${below} ${id}`));
  const reference = await (await bench.registry()).registry.push('disk:latest', image);
  const started = await bench.startSides({
    files: { 'etc/nri/conf.d/blockfile.conf': JSON.stringify(settings) },
    containerd: { config: { plugins: { 'io.containerd.snapshotter.v1.blockfile': settings } } },
  });
  const pull = ['images', 'pull', '--local', '--plain-http', '--snapshotter', 'blockfile', reference];
  for (const { daemon } of started) await ok(daemon.ctr(pull));

  const sides = started.map((side) => ({ ...side, call: snapshotsOf(side) }));
  const samples = await alternate(
    sides,
    { rounds: bench.size(5, 2), warmUp: 1 },
    async ({ call, daemon }) => {
      const key = randomUUID();
      const start = performance.now();
      const { mounts } = await call('prepare', { key, parent });
      const time = performance.now() - start;
      const disk = (statSync(mounts[0].source).blocks * 512) / 1e6;
      await call('remove', { key });
      // containerd deletes in the background, which must not fall into the other side's time.
      await eventually(() => !existsSync(mounts[0].source));
      execFileSync('sync', ['--file-system', daemon.prefix]);
      return { time, disk };
    },
  );
  const work = 'blockfile Prepare from a sparse 500 MB parent';
  bench.report({ work: `${work}, time`, ...pick(samples, 'time'), target: 0.5 });
  bench.report({ work: `${work}, disk used`, unit: 'MB', ...pick(samples, 'disk'), target: 0.5 });
}
