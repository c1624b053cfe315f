import { execFileSync } from 'node:child_process';
import { chmodSync, existsSync, mkdirSync, mkdtempSync, writeFileSync } from 'node:fs';
import { homedir, tmpdir } from 'node:os';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const checkout = fileURLToPath(new URL('../..', import.meta.url));

export const cacheDir =
  process.env.DAVIT_TEST_CACHE ?? join(process.env.XDG_CACHE_HOME || join(homedir(), '.cache'), 'davit-test');

const fromDebian: Record<string, string> = {
  'docker-registry': 'docker-registry/usr/bin/docker-registry',
  nginx: 'nginx/usr/sbin/nginx',
  'ctr-debian': 'containerd/usr/bin/ctr',
};

const found = new Map<string, string>();

function locate(name: string): string {
  const unpacked = fromDebian[name];
  if (!unpacked) {
    const build = join(checkout, 'test/interop/build');
    return execFileSync(build, [name], { encoding: 'utf8', stdio: ['ignore', 'pipe', 'inherit'] }).trim();
  }
  const path = join(cacheDir, 'debian', unpacked);
  if (!existsSync(path)) throw new Error(`${path} is missing; run .ci/setup`);
  return path;
}

/** The path of an outside program: one of `test/interop/build --list`, or one unpacked from Debian. */
export function tool(name: string): string {
  const path = found.get(name) ?? locate(name);
  found.set(name, path);
  return path;
}

/** A new directory, which goes when the machine does. */
export function scratch(): string {
  if (!process.env.DAVIT_TEST_MACHINE) {
    throw new Error(
      'this needs a private machine; run it with .ci/test FILE or test/support/machine COMMAND',
    );
  }
  const path = mkdtempSync(join(tmpdir(), 'd'));
  // A pod in a user namespace must pass through a daemon's prefix.
  chmodSync(path, 0o711);
  return path;
}

/** Writes a file and its parent directories. Text that starts with `#!` is made executable. */
export function writeFile(path: string, content: string | Uint8Array, mode?: number): string {
  const isScript = typeof content === 'string' && content.startsWith('#!');
  mkdirSync(dirname(path), { recursive: true, mode: 0o755 });
  writeFileSync(path, content, { mode: mode ?? (isScript ? 0o755 : 0o644) });
  return path;
}
