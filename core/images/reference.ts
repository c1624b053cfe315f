import { DavitError } from '../base/errors.ts';
import { isDigest } from '../content/digest.ts';

/** A complete image name. It has a digest or a tag, and may have both. */
export interface Reference {
  /** With its port, if any. */
  host: string;
  path: string;
  tag?: string;
  digest?: string;
}

export const DOCKER_HUB = 'docker.io';
const NAME_LIMIT = 255;
const LABEL = '[a-z0-9](?:[a-z0-9-]*[a-z0-9])?';
const HOST = new RegExp(`^(?:${LABEL}(?:\\.${LABEL})*|\\[[0-9a-f:]+\\])(?::\\d{1,5})?$`, 'i');
const PATH_PART = /^[a-z0-9]+(?:(?:\.|__?|-+)[a-z0-9]+)*$/;
const TAG = /^\w[\w.-]{0,127}$/;

function cut(text: string, at: number): [string, string | undefined] {
  return at < 0 ? [text, undefined] : [text.slice(0, at), text.slice(at + 1)];
}

function splitHost(name: string): [host: string, path: string] {
  const [first, rest] = cut(name, name.indexOf('/'));
  const named = rest !== undefined && (first === 'localhost' || /[.:A-Z]/.test(first));
  const host = named && first !== 'index.docker.io' ? first : DOCKER_HUB;
  const path = named ? rest : name;
  return [host, host === DOCKER_HUB && !path.includes('/') ? `library/${path}` : path];
}

function faultOf(text: string, { host, path, tag, digest }: Reference): string | undefined {
  if (text === '') return 'it is empty; write [HOST/]NAME[:TAG][@DIGEST]';
  if (text.includes('://')) return 'leave out the scheme, such as https://';
  if (/^(?:sha256:)?[0-9a-f]{64}$/.test(text)) return 'it is an image id; give a name';
  if (host.length + 1 + path.length > NAME_LIMIT) return `the name is over ${NAME_LIMIT} characters`;
  if (!HOST.test(host) || !URL.canParse(`https://${host}`)) return 'the registry must be HOST or HOST:PORT';
  if (/[A-Z]/.test(path)) return 'write the repository in lower case';
  if (!path.split('/').every((part) => PATH_PART.test(part))) {
    return 'a repository is made of a-z and 0-9, with . _ - or / between them';
  }
  if (tag !== undefined && !TAG.test(tag)) return 'a tag is 1 to 128 letters, digits and _, then also . or -';
  if (digest !== undefined && !isDigest(digest)) return 'a digest is sha256: and 64 lower-case hex digits';
  return undefined;
}

function split(text: string): Reference {
  const [tagged, digest] = cut(text, text.indexOf('@'));
  const colon = tagged.lastIndexOf(':');
  const [name, tag] = cut(tagged, colon > tagged.lastIndexOf('/') ? colon : -1);
  const [host, path] = splitHost(name);
  return { host, path, tag: tag ?? (digest === undefined ? 'latest' : undefined), digest };
}

/** Completes a name as Docker does: `alpine` is `docker.io/library/alpine:latest`. */
export function parseReference(text: string): Reference {
  const reference = split(text);
  const fault = faultOf(text, reference);
  if (!fault) return reference;
  throw new DavitError(
    'InvalidArgument',
    `${JSON.stringify(text.slice(0, 300))} is not an image name: ${fault}`,
  );
}

/** The registry that a login is filed under. `address` is a host, or a URL as in Docker's config.json. */
export function registryOf(address: string): string {
  const [host = ''] = address
    .trim()
    .toLowerCase()
    .replace(/^https?:\/\//, '')
    .split('/');
  return /^(index|registry-1)\.docker\.io$/.test(host) ? DOCKER_HUB : host;
}

export function tryParseReference(text: string): Reference | undefined {
  const reference = split(text);
  return faultOf(text, reference) ? undefined : reference;
}

/** The name that an image is stored under. A digest decides the content, so a tag beside it is dropped. */
export function formatReference({ host, path, tag, digest }: Reference): string {
  return digest ? `${host}/${path}@${digest}` : `${host}/${path}:${tag}`;
}
