// The kernel's list format, as in `0-3,8`, for CPUs and nodes.
import { DavitError } from 'davit/sdk';

/** The most CPUs that Linux can be built for. */
const MAX_IDS = 8192;
const MAX_LENGTH = 65536;

export function ascending(ids: Iterable<number>): number[] {
  return [...new Set(ids)].sort((a, b) => a - b);
}

/** A user's text, short enough for a one-line error. */
export function quoted(text: string): string {
  return JSON.stringify(text.length > 80 ? `${text.slice(0, 80)}…` : text);
}

export function parseCpuList(text: string, source: string): number[] {
  const refusal = (cause: string): DavitError => new DavitError('InvalidArgument', `${source}: ${cause}`);
  if (text.length > MAX_LENGTH) throw refusal(`the list is longer than ${MAX_LENGTH} characters`);
  if (text.trim() === '') return [];
  const listed = new Uint8Array(MAX_IDS);
  for (const part of text.split(',').map((item) => item.trim())) {
    const match = /^(\d+)(?:-(\d+))?$/.exec(part);
    if (!match) throw refusal(`${quoted(part)} is not a number or a range; write a list such as "0-3,8"`);
    const first = Number(match[1]);
    const last = Number(match[2] ?? first);
    if (last < first) throw refusal(`the range ${quoted(part)} runs backwards`);
    if (last >= MAX_IDS) throw refusal(`${quoted(part)} goes past ${MAX_IDS - 1}`);
    listed.fill(1, first, last + 1);
  }
  const ids: number[] = [];
  for (let id = listed.indexOf(1); id >= 0; id = listed.indexOf(1, id + 1)) ids.push(id);
  return ids;
}

export function formatCpuList(ids: Iterable<number>): string {
  const ranges: [number, number][] = [];
  for (const id of ascending(ids)) {
    const open = ranges.at(-1);
    if (open?.[1] === id - 1) open[1] = id;
    else ranges.push([id, id]);
  }
  return ranges.map(([first, last]) => (first === last ? first : `${first}-${last}`)).join(',');
}
