// A data folder as text: a line for each path, extended attribute and lmdb record, with tabs between its fields.
// It shares no code with davit's stores, so a change to those cannot change what an old dump means.
import { execFileSync } from 'node:child_process';
import fs from 'node:fs';
import { join } from 'node:path';
import { brotliCompressSync, brotliDecompressSync } from 'node:zlib';
import { open } from 'lmdb';
import { getXattr, listXattrs, setXattr } from '../../core/linux/xattr.ts';

const RAW = { encoding: 'binary', keyEncoding: 'binary' } as const;
/** The others keep their records in the file's unnamed table. */
const HAS_NAMED_TABLES = /^(metadata|plugins\/pods\/.*)\.mdb$/;
const LARGEST_PLAIN_FILE = 4096;

/** Printable ASCII stays as it is, and any other byte becomes `%XX`. */
const toText = (bytes: Uint8Array): string =>
  Buffer.from(bytes)
    .toString('latin1')
    .replace(/[^ -$&-~]/g, (byte) => `%${Buffer.from(byte, 'latin1').toString('hex')}`);

const toBytes = (text = ''): Buffer =>
  Buffer.from(
    text.replace(/%(..)/g, (_, hex) => Buffer.from(hex, 'hex').toString('latin1')),
    'latin1',
  );

async function dumpRecords(root: string, path: string): Promise<string[][]> {
  const file = open<Buffer, Buffer>({ path: join(root, path), maxDbs: 64, ...RAW });
  const names = HAS_NAMED_TABLES.test(path)
    ? Array.from(file.getKeys(), (key) => key.toString().replaceAll('\0', ''))
    : [''];
  const lines = names.flatMap((name) => {
    const table = name ? file.openDB<Buffer, Buffer>({ name, ...RAW }) : file;
    return Array.from(table.getRange(), ({ key, value }) => [
      'record',
      path,
      name,
      toText(key),
      toText(value),
    ]);
  });
  await file.close();
  return lines;
}

function dumpPath(root: string, path: string): string[] {
  const full = join(root, path);
  const stats = fs.lstatSync(full);
  const common = [path, (stats.mode & 0o7777).toString(8), `${stats.uid}:${stats.gid}`];
  if (stats.isDirectory()) return ['folder', ...common];
  if (stats.isSymbolicLink()) return ['link', ...common, fs.readlinkSync(full)];
  if (stats.isCharacterDevice() && stats.rdev === 0) return ['whiteout', ...common];
  if (!stats.isFile()) throw new Error(`cannot dump ${full}`);
  const data = fs.readFileSync(full);
  if (data.length <= LARGEST_PLAIN_FILE) return ['file', ...common, toText(data)];
  return ['brotli', ...common, brotliCompressSync(data).toString('base64')];
}

function dumpAttributes(root: string, path: string): string[][] {
  const full = Buffer.from(join(root, path));
  return listXattrs(full).map((name) => ['xattr', path, name, toText(getXattr(full, name))]);
}

/** No process may be using the folder. */
export async function dump(root: string): Promise<string> {
  const paths = execFileSync('find', [root, '-mindepth', '1', '-printf', '%P\\0'], { encoding: 'utf8' });
  const lines: string[][] = [];
  for (const path of paths.split('\0').filter(Boolean).sort()) {
    if (path.endsWith('.mdb')) lines.push(...(await dumpRecords(root, path)));
    else if (!path.endsWith('.mdb-lock')) lines.push(dumpPath(root, path), ...dumpAttributes(root, path));
  }
  return lines.map((fields) => `${fields.join('\t').replace(/\t$/, '')}\n`).join('');
}

async function restoreRecord(path: string, [name, key, value]: string[]): Promise<void> {
  const file = open({ path, maxDbs: 64, noSync: true, ...RAW });
  (name ? file.openDB({ name, ...RAW }) : file).putSync(toBytes(key), toBytes(value));
  await file.close();
}

function restorePath(kind: string, path: string, [mode = '', owner = '', data = '']: string[]): void {
  if (kind === 'folder') fs.mkdirSync(path);
  else if (kind === 'link') fs.symlinkSync(data, path);
  else if (kind === 'whiteout') execFileSync('mknod', [path, 'c', '0', '0']);
  else if (kind === 'file') fs.writeFileSync(path, toBytes(data));
  else if (kind === 'brotli') fs.writeFileSync(path, brotliDecompressSync(Buffer.from(data, 'base64')));
  else throw new Error(`a dump has no lines of the kind ${kind}`);
  const [uid = 0, gid = 0] = owner.split(':').map(Number);
  fs.lchownSync(path, uid, gid);
  if (kind !== 'link') fs.chmodSync(path, Number.parseInt(mode, 8));
}

export async function restore(text: string, root: string): Promise<void> {
  fs.mkdirSync(root, { recursive: true, mode: 0o711 });
  for (const line of text.split('\n').filter(Boolean)) {
    const [kind = '', relative = '', ...fields] = line.split('\t');
    const path = join(root, relative);
    if (kind === 'record') await restoreRecord(path, fields);
    else if (kind === 'xattr') setXattr(Buffer.from(path), fields[0] as string, toBytes(fields[1]));
    else restorePath(kind, path, fields);
  }
}
