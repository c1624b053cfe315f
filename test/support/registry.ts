import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { openSync, readFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { KeyedLock } from '../../core/base/locks.ts';
import { digestOf, type Image } from './images.ts';
import { eventually } from './process.ts';
import { scratch, tool, writeFile } from './tools.ts';

export interface Descriptor {
  mediaType: string;
  digest: string;
  size: number;
}

let nextPort = 20_000;

/** Never the same twice, and below the kernel's own choices, so that it stays free until it is used. */
export async function freePort(): Promise<number> {
  for (;;) {
    const port = nextPort++;
    const server = createServer().listen(port, '127.0.0.1');
    try {
      await once(server, 'listening');
      await once(server.close(), 'close');
      return port;
    } catch (error) {
      if ((error as NodeJS.ErrnoException).code !== 'EADDRINUSE') throw error;
    }
  }
}

async function send(url: string | URL, init: RequestInit = {}): Promise<Response> {
  const response = await fetch(url, init);
  const body = await response.text();
  if (!response.ok) throw new Error(`${init.method ?? 'GET'} ${url}: ${response.status} ${body}`);
  return response;
}

export class Registry {
  /** docker-registry rewrites a blob's link in place, so a manifest pushed meanwhile may find it empty. */
  readonly #writes = new KeyedLock();

  constructor(
    /** `127.0.0.1:PORT` */
    readonly host: string,
    /** Holds the registry's `storage` and its `log`. */
    readonly directory: string,
    readonly stop: () => Promise<void>,
  ) {}

  /** Pushes an image as `REPOSITORY[:TAG]` and returns the reference to pull it by. */
  async push(name: string, image: Image): Promise<string> {
    const [repository = name] = name.split(':');
    const config = {
      architecture: process.arch === 'x64' ? 'amd64' : process.arch,
      os: 'linux',
      config: image.config ?? {},
      rootfs: { type: 'layers', diff_ids: image.layers.map((layer) => layer.diffId) },
    };
    const configType = 'application/vnd.oci.image.config.v1+json';
    await this.pushManifest(name, {
      schemaVersion: 2,
      mediaType: 'application/vnd.oci.image.manifest.v1+json',
      config: await this.pushBlob(repository, Buffer.from(JSON.stringify(config)), configType),
      layers: await Promise.all(
        image.layers.map(({ blob, mediaType }) => this.pushBlob(repository, blob, mediaType)),
      ),
    });
    return `${this.host}/${name}`;
  }

  async pushBlob(repository: string, body: Buffer, mediaType: string): Promise<Descriptor> {
    const digest = digestOf(body);
    const upload = await send(`http://${this.host}/v2/${repository}/blobs/uploads/`, { method: 'POST' });
    const url = new URL(upload.headers.get('location') ?? '', upload.url);
    url.searchParams.set('digest', digest);
    await this.#writes.run('', () => send(url, { method: 'PUT', body }));
    return { mediaType, digest, size: body.length };
  }

  /** Pushes a manifest or an index as `REPOSITORY[:TAG]`. */
  async pushManifest(
    name: string,
    manifest: { mediaType: string; [key: string]: unknown },
  ): Promise<Descriptor> {
    const [repository, tag = 'latest'] = name.split(':');
    const { mediaType } = manifest;
    const body = JSON.stringify(manifest);
    const url = `http://${this.host}/v2/${repository}/manifests/${tag}`;
    await this.#writes.run('', () =>
      send(url, { method: 'PUT', headers: { 'content-type': mediaType }, body }),
    );
    return { mediaType, digest: digestOf(body), size: Buffer.byteLength(body) };
  }

  /** Everything the registry has logged, including one line for each request. */
  log(): string {
    return readFileSync(join(this.directory, 'log'), 'utf8');
  }
}

/** Starts Debian's docker-registry, empty, on loopback. With `htpasswd`, the text of such a file, it wants a login. */
export async function startRegistry({ htpasswd }: { htpasswd?: string } = {}): Promise<Registry> {
  const directory = scratch();
  const host = `127.0.0.1:${await freePort()}`;
  const storage = { filesystem: { rootdirectory: join(directory, 'storage') }, delete: { enabled: true } };
  const config = { version: '0.1', log: { level: 'error' }, storage, http: { addr: host, secret: 'test' } };
  const auth = htpasswd && {
    htpasswd: { realm: 'test', path: writeFile(join(directory, 'users'), htpasswd) },
  };
  const configFile = writeFile(join(directory, 'config.yml'), JSON.stringify({ ...config, auth }));
  const log = openSync(join(directory, 'log'), 'a');
  const server = spawn(tool('docker-registry'), ['serve', configFile], { stdio: ['ignore', log, log] });
  const exited = once(server, 'exit');
  server.unref();
  await eventually(() => send(`http://${host}/`));
  return new Registry(host, directory, async () => {
    server.ref();
    server.kill('SIGKILL');
    await exited;
  });
}
