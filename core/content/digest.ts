import { createHash } from 'node:crypto';
import { DavitError } from '../base/errors.ts';

const DIGEST = /^(?:sha256:[0-9a-f]{64}|sha384:[0-9a-f]{96}|sha512:[0-9a-f]{128})$/;

export function isDigest(text: unknown): text is string {
  return typeof text === 'string' && DIGEST.test(text);
}

/** Both parts are safe as file names. */
export function parseDigest(text: string): { algorithm: string; hex: string } {
  if (!isDigest(text)) {
    const shown = JSON.stringify(String(text).slice(0, 140));
    throw new DavitError('InvalidArgument', `${shown} is not a digest; write sha256: and 64 hex digits`);
  }
  return { algorithm: text.slice(0, 6), hex: text.slice(7) };
}

export function digestOf(bytes: Uint8Array | string, algorithm = 'sha256'): string {
  return `${algorithm}:${createHash(algorithm).update(bytes).digest('hex')}`;
}

export function hasDigest(bytes: Uint8Array, digest: string): boolean {
  return digestOf(bytes, parseDigest(digest).algorithm) === digest;
}
