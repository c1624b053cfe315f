import { type ContainerEvent, DavitError, definePlugin, runPlugin, withRootfs } from 'davit/sdk';
import { commands } from './commands.ts';
import { type Config, schema } from './config.ts';
import { type Resource, shown } from './resource.ts';
import { isDigest, Store } from './store.ts';
import { differences } from './verify.ts';

const DOMAIN = 'continuity.davit.dev/';
const KEY = `${DOMAIN}manifest`;
const KNOWN_KEY = /^manifest(\/pod|(\/container)?\..+)?$/;
/** An error reaches a CRI client in a header of limited size. */
const PATHS_NAMED = 20;

/** A key that was passed over would let the container start unverified. */
function digestFor({ pod, container, annotation }: ContainerEvent): string | undefined {
  const stray = Object.keys(pod.annotations).find(
    (key) => key.startsWith(DOMAIN) && !KNOWN_KEY.test(key.slice(DOMAIN.length)),
  );
  if (stray) {
    const key = JSON.stringify(stray.slice(0, 80));
    throw new DavitError('InvalidArgument', `${key} is not a known annotation (known: ${KEY})`);
  }
  // Kubernetes allows a key one slash, so NRI's own scopes cannot be used there.
  return (pod.annotations[`${KEY}.${container.name}`] ?? annotation(KEY))?.trim();
}

function manifestOf(digest: string, config: Config): Resource[] {
  try {
    if (isDigest(digest)) return new Store(config).manifest(digest);
    throw new DavitError('InvalidArgument', `${JSON.stringify(digest.slice(0, 80))} is not a sha256 digest`);
  } catch (cause) {
    const code = cause instanceof DavitError ? cause.code : 'Internal';
    throw new DavitError(code, `${KEY}: ${(cause as Error).message}`, { cause });
  }
}

void runPlugin(
  definePlugin<Config>({
    name: 'continuity',
    config: { schema },
    commands,
    createContainer(event): void {
      const digest = digestFor(event);
      if (digest !== undefined) manifestOf(digest, event.config);
    },
    async startContainer(event): Promise<void> {
      const { config, container, signal } = event;
      const digest = digestFor(event);
      if (digest === undefined) return;
      const manifest = manifestOf(digest, config);
      const found = await withRootfs({ container: container.id, signal }, (rootfs) =>
        differences(manifest, { ...rootfs, signal }),
      );
      if (found.length === 0) return;
      const named = found.slice(0, PATHS_NAMED).map(({ path, problem }) => `${shown(path)} (${problem})`);
      if (found.length > PATHS_NAMED) named.push(`and ${found.length - PATHS_NAMED} more`);
      throw new DavitError('FailedPrecondition', `${KEY}: the rootfs differs at ${named.join(', ')}`);
    },
  }),
);
