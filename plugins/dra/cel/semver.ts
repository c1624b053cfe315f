// Semantic versions 2.0.0 with 64-bit numbers, which npm's semver does not take.
import { DavitError } from 'davit/sdk';

const MAX_LENGTH = 256;
const NUMBER = '(0|[1-9]\\d*)';
const WORDS = '[0-9A-Za-z-]+(?:\\.[0-9A-Za-z-]+)*';
const VERSION = new RegExp(`^${NUMBER}\\.${NUMBER}\\.${NUMBER}(?:-(${WORDS}))?(?:\\+${WORDS})?$`);

type Identifier = bigint | string;

export function compare<Value>(left: Value, right: Value): number {
  return left < right ? -1 : Number(left > right);
}

/** Numbers come before words, and a list before any that it begins. */
function compareIdentifiers(left: Identifier[], right: Identifier[]): number {
  for (const [index, mine] of left.entries()) {
    const theirs = right[index];
    if (theirs === undefined) break;
    const order = compare(typeof mine, typeof theirs) || compare(mine, theirs);
    if (order) return order;
  }
  return compare(left.length, right.length);
}

export class Semver {
  readonly release: bigint[];
  readonly prerelease: Identifier[];

  constructor(release: bigint[], prerelease: Identifier[]) {
    this.release = release;
    this.prerelease = prerelease;
  }

  static parse(text: string): Semver {
    const match = text.length <= MAX_LENGTH ? VERSION.exec(text) : null;
    const words = match?.[4]?.split('.') ?? [];
    const release = match?.slice(1, 4).map(BigInt);
    if (!release || release.some((part) => part >= 2n ** 64n) || words.some((word) => /^0\d+$/.test(word))) {
      const shown = JSON.stringify(text.slice(0, 64));
      throw new DavitError('InvalidArgument', `${shown} is not a semantic version, such as 1.2.3`);
    }
    const prerelease = words.map((word) => (/^\d+$/.test(word) ? BigInt(word) : word));
    return new Semver(release, prerelease);
  }

  /** Also takes a leading `v`, leading zeros, and a missing minor or patch number. */
  static parseLoosely(text: string): Semver {
    const parts = text.replace(/^v/, '').split('.');
    const trimmed = parts.map((part, index) => (index < 3 ? part.replace(/^0+(?=\d)/, '') : part));
    while (trimmed.length < 3 && !/[+-]/.test(text)) trimmed.push('0');
    return Semver.parse(trimmed.join('.'));
  }

  compareTo(other: Semver): number {
    return (
      compareIdentifiers(this.release, other.release) ||
      compare(this.prerelease.length === 0, other.prerelease.length === 0) ||
      compareIdentifiers(this.prerelease, other.prerelease)
    );
  }
}
