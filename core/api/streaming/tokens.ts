import { randomBytes } from 'node:crypto';
import { DavitError } from '../../base/errors.ts';

export const TOKEN_LIFE_MS = 60_000;
export const TOKEN_LIMIT = 1000;

/** Secrets that each stand for a value, once and not for long. */
export class Tokens<T> {
  readonly #waiting = new Map<string, { value: T; expiry: NodeJS.Timeout }>();

  issue(value: T): string {
    if (this.#waiting.size >= TOKEN_LIMIT) {
      throw new DavitError(
        'ResourceExhausted',
        `${TOKEN_LIMIT} streaming URLs are unused; try again in a minute`,
      );
    }
    const token = randomBytes(24).toString('base64url');
    this.#waiting.set(token, { value, expiry: setTimeout(() => this.redeem(token), TOKEN_LIFE_MS) });
    return token;
  }

  redeem(token: string): T | undefined {
    const entry = this.#waiting.get(token);
    this.#waiting.delete(token);
    clearTimeout(entry?.expiry);
    return entry?.value;
  }
}
