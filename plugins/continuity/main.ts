import { DavitError, definePlugin, runPlugin, withRootfs } from 'davit/sdk';
import { commands } from './commands.ts';
import { type Config, schema } from './config.ts';
import { type Resource, shown } from './resource.ts';
import { isDigest, Store } from './store.ts';
import { differences } from './verify.ts';

const KEY = 'continuity.davit.dev/manifest';
/** An error reaches a CRI client in a header of limited size. */
const PATHS_NAMED = 20;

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
    createContainer({ annotation, config }): void {
      const digest = annotation(KEY);
      if (digest !== undefined) manifestOf(digest.trim(), config);
    },
    async startContainer({ annotation, config, container, signal }): Promise<void> {
      const digest = annotation(KEY)?.trim();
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
