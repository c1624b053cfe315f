import { readFileSync } from 'node:fs';

export interface MountEntry {
  point: string;
  /** Mounts made under it reach its peers. */
  shared: boolean;
  /** It receives the mounts of another. */
  slave: boolean;
}

/** Every mount that this thread sees; of two at one point, the upper comes later. */
export function mountTable(): MountEntry[] {
  const decode = (_escape: string, octal: string): string => String.fromCharCode(Number.parseInt(octal, 8));
  return readFileSync('/proc/thread-self/mountinfo', 'utf8')
    .trimEnd()
    .split('\n')
    .map((line) => {
      const fields = line.split(' ');
      const tags = fields.slice(6, fields.indexOf('-', 6));
      return {
        point: (fields[4] ?? '').replace(/\\([0-7]{3})/g, decode),
        shared: tags.some((tag) => tag.startsWith('shared:')),
        slave: tags.some((tag) => tag.startsWith('master:')),
      };
    });
}

/** The mount that holds a path with no links in it. */
export function mountHolding(realPath: string): MountEntry | undefined {
  return mountTable()
    .filter(({ point }) => point === '/' || `${realPath}/`.startsWith(`${point}/`))
    .sort((a, b) => a.point.length - b.point.length)
    .at(-1);
}
