// Stand-ins for the images that critest names, made of the host's Debian packages.
import { execFileSync } from 'node:child_process';
import { chmodSync, mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { addProgram, busybox, type Image, type Layer, layer } from './images.ts';
import type { Registry } from './registry.ts';
import { tool, writeFile } from './tools.ts';

const E2E = 'e2e-test-images';
const STAGING = 'k8s-staging-cri-tools';
const GOARCH = process.arch === 'x64' ? 'amd64' : process.arch;

const PRINT_EFFECTIVE_UID = `#include <stdio.h>
#include <unistd.h>
int main(void) { printf("Effective uid: %d\\n", geteuid()); }
`;

/** Debian's busybox lacks these two. */
function addProcessTools(root: string): void {
  addProgram(root, '/usr/bin/pgrep');
  addProgram(root, '/usr/bin/ipcs');
}

function addSetuidProgram(root: string): void {
  const program = join(root, 'nonewprivs');
  execFileSync('gcc', ['-x', 'c', '-o', program, '-'], { input: PRINT_EFFECTIVE_UID });
  chmodSync(program, 0o4755);
}

function addNginx(root: string): void {
  addProgram(root, tool('nginx'), '/usr/sbin/nginx');
  for (const folder of ['var/lib/nginx', 'var/log/nginx']) mkdirSync(join(root, folder), { recursive: true });
  writeFile(join(root, 'www/index.html'), 'hello\n');
}

function nginx(program: Layer, port: number): Image {
  const settings = `daemon off; user nobody nogroup; pid /var/run/nginx.pid; events {}
    http { access_log off; server { listen ${port}; root /www; } }`;
  const layers = [program, layer({ 'etc/nginx/nginx.conf': settings })];
  return busybox({ layers, config: { Cmd: ['nginx'] } });
}

/** A shell script as a container's first process, which otherwise would ignore SIGTERM. */
function untilStopped(command: string): string[] {
  return ['sh', '-c', `trap exit TERM; ${command} & wait`];
}

/** Each key lists, between spaces, the names that share one image ID. */
function standIns(): Record<string, Image> {
  const server = layer(addNginx);
  const idle = busybox({ config: { Cmd: untilStopped('sleep 86400') } });
  const runningAs = (User: string): Image => busybox({ config: { User } });
  const accounts = layer({
    'etc/passwd': 'root:x:0:0::/root:/bin/sh\ndefault-user:x:1000:1000::/:/bin/sh\n',
    'etc/group': 'root:x:0:\ndefault-user:x:1000:\ngroup-defined-in-image:x:50000:default-user\n',
  });
  return {
    [`${E2E}/busybox:1.29-2`]: busybox({ layers: [layer(addProcessTools)] }),
    [`${E2E}/nginx:1.14-2`]: nginx(server, 80),
    [`${E2E}/httpd:2.4.39-4`]: busybox({
      layers: [layer({ 'www/index.html': 'hello\n' })],
      config: { Cmd: untilStopped('echo httpd is starting; httpd -f -h /www') },
    }),
    [`${E2E}/nonewprivs:1.3`]: busybox({
      layers: [layer(addSetuidProgram)],
      config: { Cmd: ['/nonewprivs'] },
    }),
    [`${STAGING}/hostnet-nginx-${GOARCH}`]: nginx(server, 12003),
    [`${STAGING}/test-image-user-uid`]: runningAs('1002'),
    [`${STAGING}/test-image-user-username`]: runningAs('www-data'),
    [`${STAGING}/test-image-user-uid-group`]: runningAs('1003:1004'),
    [`${STAGING}/test-image-user-username-group`]: runningAs('www-data:1004'),
    [`${STAGING}/test-image-predefined-group`]: busybox({ layers: [accounts], config: { User: '1000' } }),
    [`${STAGING}/test-image-latest`]: idle,
    [`${STAGING}/test-image-tag:test`]: idle,
    [`${STAGING}/test-image-tag:all`]: idle,
    [`${STAGING}/test-image-1`]: idle,
    [`${STAGING}/test-image-2`]: idle,
    [`${STAGING}/test-image-3`]: idle,
    [[1, 2, 3].map((tag) => `${STAGING}/test-image-tags:${tag}`).join(' ')]: idle,
    'pause:3.9': idle,
  };
}

export async function pushStandIns(registry: Registry): Promise<void> {
  const pushes = Object.entries(standIns()).map(async ([names, image]) => {
    // critest compares whole lists of tags, so a label keeps each ID apart.
    const config = { ...image.config, Labels: { 'stands-in-for': names } };
    for (const name of names.split(' ')) await registry.push(name, { ...image, config });
  });
  await Promise.all(pushes);
}
