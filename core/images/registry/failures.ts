import { setTimeout as sleep } from 'node:timers/promises';
import { type Code, DavitError, messageOf } from '../../base/errors.ts';

export const SILENCE_LIMIT_MS = 30_000;
const ATTEMPTS = 4;
const FIRST_DELAY_MS = 200;
const LONGEST_DELAY_MS = 10_000;

/** The errors worth another attempt, each with the delay that the server asked for. */
const passing = new WeakMap<object, number>();

export function transient(error: DavitError, retryAfterMs = 0): DavitError {
  passing.set(error, retryAfterMs);
  return error;
}

/** Repeats `attempt` with back-off while it fails in passing. Gaining ground resets the count. */
export async function withRetries<T>(
  attempt: () => Promise<T>,
  { signal, patient, position }: { signal: AbortSignal; patient: boolean; position?: () => number },
): Promise<T> {
  let furthest = position?.() ?? 0;
  for (let failures = 1; ; failures++) {
    try {
      return await attempt();
    } catch (error) {
      signal.throwIfAborted();
      const reached = position?.() ?? 0;
      if (reached > furthest) [furthest, failures] = [reached, 0];
      const asked = passing.get(error as object);
      if (asked === undefined || failures >= (patient ? ATTEMPTS : 1)) throw error;
      const backOff = FIRST_DELAY_MS * 2 ** (failures - 1) * (1 + Math.random() / 2);
      await sleep(Math.min(Math.max(asked, backOff), LONGEST_DELAY_MS), undefined, { signal });
    }
  }
}

/** A server's words, made safe for one line of a terminal. */
export function printable(text: string): string {
  return text
    .replace(/[\p{C}\s]+/gu, ' ')
    .trim()
    .slice(0, 200);
}

export function networkError(host: string, cause: unknown): DavitError {
  if (cause instanceof DavitError) return cause;
  const code = String((cause as { code?: unknown }).code);
  const fail = (text: string): DavitError => new DavitError('Unavailable', `${host} ${text}`, { cause });
  const detail = printable(messageOf(cause)) || code;
  if (code === 'ECONNREFUSED')
    return fail('refused the connection; check the address and that the registry runs');
  if (code === 'ENOTFOUND') return fail("has no address; check the name and this host's DNS");
  if (/CERT|SIGNATURE|ISSUER/.test(code)) {
    return fail(`failed the certificate check (${detail}); set \`ca\` or \`client\` in its hosts.toml`);
  }
  if (/EPROTO|SSL/.test(code)) {
    return fail(
      'failed the TLS handshake; if it speaks plain HTTP, give an http:// `server` in its hosts.toml',
    );
  }
  const error = fail(`could not be read (${detail}); check the network and try again`);
  return /^(?:ECONNRESET|EPIPE|ETIMEDOUT|EAI_AGAIN|ERR_STREAM_PREMATURE_CLOSE)$/.test(code)
    ? transient(error)
    : error;
}

const ADVICE = new Map<number, [Code, string]>([
  [401, ['Unauthenticated', 'check the name, and give valid credentials if the image is private']],
  [403, ['PermissionDenied', 'use an account that has this right to the repository']],
  [404, ['NotFound', 'check the name and tag']],
  [405, ['FailedPrecondition', 'check that it is a registry, and for a push that it is not read-only']],
  [407, ['PermissionDenied', "check the login in the daemon's HTTP_PROXY"]],
  [408, ['Unavailable', 'try again later']],
  [429, ['ResourceExhausted', 'wait, log in or use a mirror']],
]);

function reasonIn(body: string): string {
  try {
    const { errors, details } = JSON.parse(body);
    return ` (${printable(errors?.[0]?.message || errors?.[0]?.code || details)})`;
  } catch {
    return '';
  }
}

/** Retry-After holds seconds or a date. */
export function delayAskedIn(retryAfter = ''): number {
  return (/^\d+$/.test(retryAfter) ? Number(retryAfter) * 1000 : Date.parse(retryAfter) - Date.now()) || 0;
}

export function statusError(
  host: string,
  reply: { status: number; body: string; retryAfter?: string; advice?: string },
): DavitError {
  const { status, body, retryAfter } = reply;
  const serverFault = status >= 500 && status !== 501;
  const [code, advice] =
    ADVICE.get(status) ??
    (serverFault ? ['Unavailable', 'try again later'] : ['Unknown', 'check that it is a registry']);
  // Go's and nginx's words.
  if (status === 400 && /HTTP request (was sent )?to (an )?HTTPS/.test(body))
    return new DavitError(code, `${host} wants HTTPS; give an https:// address in its hosts.toml`);
  const error = new DavitError(
    code,
    `${host} answered ${status}${reasonIn(body)}; ${reply.advice ?? advice}`,
  );
  return serverFault || status === 408 || status === 429 ? transient(error, delayAskedIn(retryAfter)) : error;
}
