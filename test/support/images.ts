import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { chmodSync, copyFileSync, linkSync, mkdirSync, realpathSync, rmSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { scratch, writeFile } from './tools.ts';

export interface Layer {
  blob: Buffer;
  mediaType: string;
  diffId: string;
}

export interface Image {
  layers: Layer[];
  /** The `config` object of an OCI image configuration: Cmd, Env, User and so on. */
  config?: Record<string, unknown>;
}

export function digestOf(content: Uint8Array | string): string {
  return `sha256:${createHash('sha256').update(content).digest('hex')}`;
}

export function layerFromTar(tar: Buffer): Layer {
  const blob = gzipSync(tar, { level: 1 });
  return { blob, mediaType: 'application/vnd.oci.image.layer.v1.tar+gzip', diffId: digestOf(tar) };
}

/**
 * A layer of the given files (path to content), or of whatever a function puts in a directory.
 * The same files give the same digest.
 */
export function layer(content: Record<string, string | Uint8Array> | ((root: string) => void)): Layer {
  const root = scratch();
  chmodSync(root, 0o755);
  if (typeof content === 'function') content(root);
  else for (const [path, data] of Object.entries(content)) writeFile(join(root, path), data);
  const flags = ['--create', '--sort=name', '--mtime=@1700000000', '--numeric-owner', '--directory', root];
  const tar = execFileSync('tar', [...flags, '.'], { maxBuffer: 2 ** 30 });
  rmSync(root, { recursive: true });
  return layerFromTar(tar);
}

function copyInto(root: string, source: string, target: string): void {
  mkdirSync(dirname(join(root, target)), { recursive: true });
  copyFileSync(realpathSync(source), join(root, target));
}

/** Copies one of the host's programs into a root, with the libraries it loads. */
export function addProgram(root: string, program: string, target: string = program): void {
  copyInto(root, program, target);
  const listing = execFileSync('sh', ['-c', 'ldd "$0" 2>/dev/null || true', program], { encoding: 'utf8' });
  for (const library of listing.match(/\/\S+(?= \(0x)/g) ?? []) copyInto(root, library, library);
}

function writeBusyboxRoot(root: string): void {
  addProgram(root, '/bin/busybox');
  // Hard links, so that masking one applet's path leaves the others alone.
  for (const applet of execFileSync('/bin/busybox', ['--list'], { encoding: 'utf8' }).trim().split('\n')) {
    if (applet !== 'busybox') linkSync(join(root, 'bin/busybox'), join(root, 'bin', applet));
  }
  writeFile(
    join(root, 'etc/passwd'),
    'root:x:0:0:root:/root:/bin/sh\nnobody:x:65534:65534:nobody:/nonexistent:/bin/false\n',
  );
  writeFile(join(root, 'etc/group'), 'root:x:0:\nnogroup:x:65534:\n');
  for (const directory of ['root', 'tmp', 'var/run']) mkdirSync(join(root, directory), { recursive: true });
  chmodSync(join(root, 'tmp'), 0o1777);
}

let busyboxLayer: Layer | undefined;

/** The host's busybox, with the users root and nobody, beneath any further layers and settings. */
export function busybox({ layers = [], config }: Partial<Image> = {}): Image {
  busyboxLayer ??= layer(writeBusyboxRoot);
  const Env = ['PATH=/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin'];
  return { layers: [busyboxLayer, ...layers], config: { Env, Cmd: ['sh'], ...config } };
}
