// Docker's config.json, read as the calling user. No message here repeats a value from it or from a helper.
import { homedir } from 'node:os';
import { join } from 'node:path';
import { parseJsonDocument } from '../base/documents.ts';
import { codeOf, DavitError, errnoOf, messageOf, unlessMissing } from '../base/errors.ts';
import { readTextFile } from '../base/text.ts';
import { DOCKER_HUB, type Reference, registryOf } from '../images/reference.ts';
import type { Credentials } from '../images/registry/auth.ts';

/** Long enough to unlock a key ring. */
const HELPER_TIMEOUT_MS = 30_000;
const HELPER_OUTPUT_LIMIT = 1024 * 1024;
/** What `docker login` files Docker Hub under. */
const HUB_ADDRESS = 'https://index.docker.io/v1/';

type Fields = Record<string, unknown>;

const invalid = (text: string): DavitError => new DavitError('InvalidArgument', text);

function fieldsOf(value: unknown, where: string): Fields {
  if (value === undefined || value === null) return {};
  if (typeof value === 'object' && !Array.isArray(value)) return value as Fields;
  throw invalid(`${where} must be an object`);
}

function textOf(value: unknown, where: string): string {
  const text = value ?? '';
  if (typeof text === 'string') return text;
  throw invalid(`${where} must be a string`);
}

/** Docker, being Go, takes a field's name in any case. */
function parseFields(text: string, source: string): Fields {
  try {
    return lowerKeys(fieldsOf(parseJsonDocument(text, source), source));
  } catch (error) {
    // The parser quotes the text around the fault.
    const line = / \(line \d+\)/.exec(messageOf(error))?.[0] ?? '';
    throw invalid(
      `${source}: not a valid JSON object${line}; check its quotes and commas, and remove any comments`,
    );
  }
}

function lowerKeys(fields: Fields): Fields {
  return Object.fromEntries(Object.entries(fields).map(([name, value]) => [name.toLowerCase(), value]));
}

/** A key is a host, a URL or, from skopeo and podman, a host with a path. The nearest to the repository wins. */
function keyFor(table: Fields, repository: string): string | undefined {
  const host = registryOf(repository);
  const keys = Object.keys(table).filter((key) => registryOf(key) === host);
  const above = keys.filter((key) => key !== host && `${repository}/`.startsWith(`${key}/`));
  return above.sort().at(-1) ?? keys.find((key) => key === addressOf(host)) ?? keys[0];
}

const addressOf = (host: string): string => (host === DOCKER_HUB ? HUB_ADDRESS : host);

function fromEntry(value: unknown, where: string): Credentials {
  const entry = lowerKeys(fieldsOf(value, where));
  const text = (name: string): string => textOf(entry[name], `${where}.${name}`);
  const tokens = { identityToken: text('identitytoken'), registryToken: text('registrytoken') };
  const auth = text('auth').replace(/\s/g, '');
  if (!auth) return { username: text('username'), password: text('password'), ...tokens };
  const [username, ...password] = Buffer.from(auth, 'base64').toString().split(':');
  if (password.length === 0 || !/^[\w+/-]+=*$/.test(auth)) {
    throw invalid(`${where}.auth must be USER:PASSWORD in base64`);
  }
  // `echo USER:PASSWORD | base64` adds a line end.
  return { username, password: password.join(':').replace(/\r?\n$/, ''), ...tokens };
}

async function fromHelper(
  name: string,
  address: string,
  where: string,
  timeout: number,
): Promise<Credentials | undefined> {
  if (!/^[\w.-]+$/.test(name)) throw invalid(`${where} must be the NAME of a docker-credential-NAME program`);
  const program = `docker-credential-${name}`;
  const { execa } = await import('execa');
  const limits = { timeout, killSignal: 'SIGKILL', maxBuffer: HELPER_OUTPUT_LIMIT } as const;
  const helper = execa(program, ['get'], { ...limits, input: address, stderr: 'ignore', reject: false });
  // A child of the helper's could hold the pipe open past the timeout.
  helper.on('exit', (_code, signal) => signal && helper.stdout.destroy());
  const result = await helper;
  if (result.failed) {
    if (/credentials not found/i.test(result.stdout ?? '')) return undefined;
    const retry = `try \`echo ${address} | ${program} get\``;
    let fault = `failed; ${retry}`;
    if (result.code === 'ENOENT') fault = 'is not on PATH; install it, or remove the setting';
    if (result.timedOut) fault = `gave no answer in ${timeout / 1000} s; ${retry}`;
    throw new DavitError('FailedPrecondition', `${where}: ${program} ${fault}`);
  }
  const answer = parseFields(result.stdout, `the answer of ${program}`);
  const username = textOf(answer.username, `${program}'s Username`);
  const secret = textOf(answer.secret, `${program}'s Secret`);
  if (!secret) return undefined;
  return username === '<token>' ? { identityToken: secret } : { username, password: secret };
}

function readConfig(file: string): Fields {
  try {
    return parseFields(unlessMissing(() => readTextFile(file))?.trim() || '{}', file);
  } catch (error) {
    if (!errnoOf(error)) throw error;
    throw invalid(`${file} cannot be read (${errnoOf(error)}); set DOCKER_CONFIG to a folder that can`);
  }
}

const configFolder = (): string => process.env.DOCKER_CONFIG || join(homedir(), '.docker');

/** The login for `HOST[/PATH]`: from its `credHelpers` entry or else `credsStore`, and failing that from `auths`. */
export async function dockerCredentials(
  repository: string,
  { folder = configFolder(), timeout = HELPER_TIMEOUT_MS }: { folder?: string; timeout?: number } = {},
): Promise<Credentials> {
  const host = registryOf(repository);
  const file = join(folder, 'config.json');
  const config = readConfig(file);
  const auths = fieldsOf(config.auths, `${file}: auths`);
  const helpers = fieldsOf(config.credhelpers, `${file}: credHelpers`);
  const [authKey, helperKey] = [keyFor(auths, repository), keyFor(helpers, host)];
  const where = `${file}: ${helperKey ? `credHelpers[${host}]` : 'credsStore'}`;
  const helper = textOf(helperKey ? helpers[helperKey] : config.credsstore, where);
  const stored = helper ? await fromHelper(helper, addressOf(host), where, timeout) : undefined;
  return stored ?? (authKey ? fromEntry(auths[authKey], `${file}: auths[${host}]`) : {});
}

/** A registry may say of a private image that it does not exist. */
const MAY_WANT_LOGIN = ['Unauthenticated', 'PermissionDenied', 'NotFound'];

export interface Login {
  /** Empty if they could not be had: a public image needs none. */
  credentials: Credentials;
  /** Adds what was found, to an error that a login might have prevented. */
  explain(error: unknown): unknown;
}

const noting =
  (codes: string[], note: string): Login['explain'] =>
  (cause) =>
    codes.includes(codeOf(cause))
      ? new DavitError(codeOf(cause), `${messageOf(cause)} (${note})`, { cause })
      : cause;

export function findLogin(repository: string): Promise<Login> {
  return dockerCredentials(repository).then(
    (credentials) => {
      const found = Object.values(credentials).some(Boolean)
        ? 'a login, which may be wrong or expired,'
        : 'no login';
      const note = `${join(configFolder(), 'config.json')} gives ${found} for ${registryOf(repository)}`;
      return { credentials, explain: noting(['Unauthenticated'], note) };
    },
    (fault: unknown) => ({
      credentials: {},
      explain: noting(MAY_WANT_LOGIN, `no login was sent: ${messageOf(fault)}`),
    }),
  );
}

/** The replies of a call that is given the registry's login. */
export async function* withLogin<T>(
  { host, path }: Reference,
  call: (login: Credentials) => AsyncIterable<T>,
): AsyncGenerator<T> {
  const { credentials, explain } = await findLogin(`${host}/${path}`);
  try {
    yield* call(credentials);
  } catch (error) {
    throw explain(error);
  }
}
