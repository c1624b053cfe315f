// Writes archives that `tar` would refuse to make. Text is latin1: one character per byte.

export interface TestEntry {
  name: string;
  /** tar's type flag; by default a folder if the name ends in a slash, else a file. */
  flag?: string;
  data?: string;
  link?: string;
  mode?: number;
  uid?: number;
  gid?: number;
  mtime?: number;
  device?: [major: number, minor: number];
  pax?: Record<string, string>;
}

function paxRecord(key: string, value: string): string {
  const rest = ` ${key}=${value}\n`;
  let length = rest.length;
  while (length !== rest.length + String(length).length) length++;
  return `${length}${rest}`;
}

export function sealHeader(header: Buffer): void {
  header.fill(' ', 148, 156);
  const sum = header.subarray(0, 512).reduce((total, byte) => total + byte, 0);
  header.write(`${sum.toString(8).padStart(6, '0')}\0`, 148);
}

function blocks(entry: TestEntry): Buffer[] {
  const { name, data = '', link = '', uid = 0, gid = 0, mtime = 1_000_000, device = [0, 0] } = entry;
  const { flag = name.endsWith('/') ? '5' : '0', mode = flag === '5' ? 0o755 : 0o644 } = entry;
  const header = Buffer.alloc(512);
  header.write(name, 0, 100, 'latin1');
  header.write(flag + link, 156, 101, 'latin1');
  header.write('ustar\x0000', 257);
  const short = { 100: mode, 108: uid, 116: gid, 329: device[0], 337: device[1] };
  for (const [at, value] of Object.entries(short))
    header.write(value.toString(8).padStart(7, '0'), Number(at));
  header.write(data.length.toString(8).padStart(11, '0'), 124);
  header.write(mtime.toString(8).padStart(11, '0'), 136);
  sealHeader(header);
  const pax = {
    ...(name.length > 100 && { path: name }),
    ...(link.length > 100 && { linkpath: link }),
    ...entry.pax,
  };
  const records = Object.entries(pax)
    .map(([key, value]) => paxRecord(key, value))
    .join('');
  const extension = records ? blocks({ name: 'pax', flag: 'x', data: records }) : [];
  return [...extension, header, Buffer.from(data, 'latin1'), Buffer.alloc(-data.length & 511)];
}

export function makeTar(entries: TestEntry[]): Buffer {
  return Buffer.concat([...entries.flatMap(blocks), Buffer.alloc(1024)]);
}
