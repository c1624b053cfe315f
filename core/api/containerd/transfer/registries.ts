import { isAbsolute } from 'node:path';
import {
  AuthRequest,
  AuthResponse,
  AuthType,
  type ImageStore,
  type OCIRegistry,
} from '../../../../proto/gen/containerd/transfer-types.ts';
import { DavitError } from '../../../base/errors.ts';
import { unlessAborted } from '../../../base/time.ts';
import type { Credentials, PullOptions } from '../../../images/images.ts';
import { formatReference, parseReference } from '../../../images/reference.ts';
import type { CredentialSource } from '../../../images/registry/auth.ts';
import type { RegistryOptions } from '../../../images/registry/repository.ts';
import { packAny, unpackAny } from '../any.ts';
import { checkedLabels } from '../labels.ts';
import { type Job, namesOf, storedImage, unpacksOf, unsupported } from './job.ts';

function credentialsOf({ authType, username, secret }: AuthResponse): Credentials {
  if (authType === AuthType.CREDENTIALS) return { username, password: secret };
  if (authType === AuthType.NONE || !secret) return {};
  if (authType === AuthType.REFRESH) return { identityToken: secret };
  const [, scheme = '', value = ''] = /^(\w+) +(.*)$/.exec(secret) ?? [];
  if (scheme.toLowerCase() === 'bearer') return { registryToken: value };
  throw unsupported('an Authorization header other than Bearer');
}

/** Answers carry no id, so one question is asked at a time. */
function askClient(job: Job, id: string, reference: string): CredentialSource {
  const stream = job.stream(id);
  const ask = async (host: string): Promise<Credentials> => {
    await stream.send(packAny(AuthRequest, { host, reference }));
    const answer = unpackAny(AuthResponse, await stream.receive());
    if (answer) return credentialsOf(answer);
    throw new DavitError('Unauthenticated', `the client gave no answer when asked to log in to ${host}`);
  };
  let last: Promise<unknown> = Promise.resolve();
  return (host) => {
    const answer = last.then(() => ask(host));
    last = answer.catch(() => {});
    return unlessAborted(answer, job.signal);
  };
}

function accessTo(job: Job, { reference, resolver }: OCIRegistry): RegistryOptions {
  if (!resolver) return {};
  const { authStream, headers, hostDir, defaultScheme, httpDebug } = resolver;
  if (httpDebug) throw unsupported('--http-dump or --http-trace without --local');
  if (Object.keys(headers).length > 0) throw unsupported('setting headers other than in hosts.toml');
  if (hostDir && !isAbsolute(hostDir)) {
    throw new DavitError('InvalidArgument', 'the daemon reads --hosts-dir, so give an absolute path');
  }
  return {
    auth: authStream ? askClient(job, authStream, reference) : undefined,
    plainHttp: defaultScheme === 'http',
    certsDir: hostDir || undefined,
  };
}

/** One pull for each build to unpack, after one for each that is only to be stored. */
function passesOf(job: Job, store: ImageStore): PullOptions[] {
  const unpacks = unpacksOf(job, store);
  if (store.platforms.length === 0) return [{ allPlatforms: true, unpack: false }, ...unpacks];
  const unpacked = new Set(unpacks.map(({ platform }) => JSON.stringify(platform)));
  const others = store.platforms.filter((platform) => !unpacked.has(JSON.stringify(platform)));
  return [...others.map((platform) => ({ platform, unpack: false })), ...unpacks];
}

export async function pull(job: Job, registry: OCIRegistry, store: ImageStore): Promise<void> {
  const { images, namespace, signal, progress } = job;
  const access = accessTo(job, registry);
  const labels = checkedLabels(store.labels);
  const pulled = formatReference(parseReference(registry.reference));
  const shown = store.name || pulled;
  const source = `OCI Registry (${registry.reference})`;
  progress.status(`Pulling from ${source}`);
  progress.image('fetching image content', shown);
  for (const pass of passesOf(job, store)) {
    await images.pull(namespace, pulled, {
      ...access,
      ...pass,
      keepIndex: true,
      signal,
      onProgress: (blob) => progress.blob(shown, blob),
    });
  }
  const { target, labels: old } = storedImage(job, pulled);
  for (const name of namesOf(store, target)) {
    images.names.put(namespace, { name, target, labels: { ...old, ...labels } });
  }
  progress.status(`Completed pull from ${source}`);
  progress.image('saved', shown, target);
}

export async function push(job: Job, store: ImageStore, registry: OCIRegistry): Promise<void> {
  const { images, namespace, signal, progress } = job;
  const { reference: to } = registry;
  const access = accessTo(job, registry);
  if (store.platforms.length > 1) throw unsupported('pushing with more than one --platform');
  progress.status(`Pushing to OCI Registry (${to})`);
  progress.image('pushing content', to);
  const { target } = await images.push(namespace, storedImage(job, store.name).name, {
    ...access,
    to,
    platform: store.platforms[0],
    signal,
    onProgress: (blob) => progress.blob(to, blob),
  });
  progress.status(`Completed push to OCI Registry (${to})`);
  progress.image('pushed content', to, target);
}
