import { readFile } from 'node:fs/promises';
import { getSystemErrorName } from 'node:util';
import { DavitError } from 'davit/sdk';

const NOSUID_NODEV = 2 | 4;
const BIND = 0x1000;
const RECURSIVE = 0x4000;
const SLAVE = 0x80000;
const DETACH_NOFOLLOW = 2 | 8;

async function call(prototype: string, step: string, ...args: unknown[]): Promise<void> {
  const { default: koffi } = await import('koffi');
  const { async: onThreadPool } = koffi.load('libc.so.6').func(prototype);
  await new Promise<void>((resolve, reject) => {
    onThreadPool(...args, (error: unknown, result: number) => {
      if (!error && result === 0) resolve();
      else reject(error ?? new DavitError('Unknown', `${step}: ${getSystemErrorName(-koffi.errno())}`));
    });
  });
}

function mount(source: string, target: string, flags: number, options = ''): Promise<void> {
  const prototype = 'int mount(str, str, str, unsigned long, str)';
  // The kernel reads the type only when it makes a new filesystem.
  return call(prototype, `mount ${target}`, source, target, 'tmpfs', flags, options);
}

/** Mount points at or below a real path, oldest first. */
async function mountsUnder(folder: string): Promise<string[]> {
  const unescaped = (field: string): string =>
    field.replace(/\\([0-7]{3})/g, (_, octal) => String.fromCharCode(Number.parseInt(octal, 8)));
  const lines = (await readFile('/proc/self/mounts', 'utf8')).split('\n');
  return lines
    .map((line) => unescaped(line.split(' ')[1] ?? ''))
    .filter((point) => `${point}/`.startsWith(`${folder}/`));
}

/** Does nothing if it is mounted already. */
export async function mountMemory(folder: string, options: string): Promise<void> {
  if (!(await mountsUnder(folder)).includes(folder)) await mount('tmpfs', folder, NOSUID_NODEV, options);
}

export async function bind(source: string, target: string): Promise<void> {
  await mount(source, target, BIND | RECURSIVE);
  // Or unmounting the copy would unmount what lies under the original.
  await mount('none', target, SLAVE | RECURSIVE);
}

/** Returns only when nothing is mounted there, so that removing the folder cannot reach into a volume. */
export async function unmountUnder(folder: string): Promise<void> {
  for (;;) {
    const [outermost] = (await mountsUnder(folder)).sort((a, b) => a.length - b.length);
    if (!outermost) return;
    await mount('none', outermost, SLAVE | RECURSIVE);
    await call('int umount2(str, int)', `unmount ${outermost}`, outermost, DETACH_NOFOLLOW);
  }
}
