import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import {
  type LinuxContainerSecurityContext,
  SecurityProfile_ProfileType as ProfileType,
} from '../../../../proto/gen/cri.ts';
import { DavitError, unlessMissing } from '../../../base/errors.ts';
import { findExecutable, run } from '../../../linux/run.ts';
import { DEFAULT_PROFILE, DEFAULT_PROFILE_TEXT } from './apparmor-default.ts';

const PARSER_TIMEOUT_MS = 60_000;

type Wanted = 'unspecified' | 'unconfined' | 'default' | { name: string };

function wantedBy({ apparmor, apparmorProfile: legacy }: LinuxContainerSecurityContext): Wanted {
  if (apparmor?.profileType === ProfileType.Localhost)
    return { name: apparmor.localhostRef.replace(/^localhost\//, '') };
  if (apparmor) return apparmor.profileType === ProfileType.Unconfined ? 'unconfined' : 'default';
  if (legacy === '') return 'unspecified';
  if (legacy === 'unconfined') return legacy;
  if (legacy === 'runtime/default') return 'default';
  if (legacy.startsWith('localhost/')) return { name: legacy.slice('localhost/'.length) };
  throw new DavitError(
    'InvalidArgument',
    `apparmor_profile ${JSON.stringify(legacy)}: write runtime/default, unconfined or localhost/NAME`,
  );
}

function cannot(reason: string): DavitError {
  return new DavitError('FailedPrecondition', `apparmor: ${reason}`);
}

/** The host's AppArmor, as seen under `root`. */
export class AppArmor {
  readonly #root: string;
  readonly #parserDirs: string[] | undefined;
  #loading: Promise<void> | undefined;
  /** An older daemon may have left another text under the same name. */
  #replaced = false;

  constructor(root = '/', parserDirs?: string[]) {
    this.#root = root;
    this.#parserDirs = parserDirs;
  }

  /** The profile's name, which is loaded by then; undefined for none. */
  async profileFor(security: LinuxContainerSecurityContext): Promise<string | undefined> {
    const wanted = wantedBy(security);
    if (wanted === 'unconfined' || (security.privileged && typeof wanted === 'string')) return undefined;
    const loaded = this.#loadedProfiles();
    if (!loaded) {
      if (wanted === 'unspecified') return undefined;
      throw cannot('a profile was asked for, but AppArmor is not enabled on this host');
    }
    if (typeof wanted !== 'string') {
      if (loaded.includes(wanted.name)) return wanted.name;
      throw cannot(`the profile ${JSON.stringify(wanted.name)} is not loaded; load it with apparmor_parser`);
    }
    if (this.#replaced && loaded.includes(DEFAULT_PROFILE)) return DEFAULT_PROFILE;
    const parser = findExecutable('apparmor_parser', this.#parserDirs);
    if (!parser) {
      if (wanted === 'unspecified') return undefined;
      throw cannot('the default profile needs apparmor_parser, which is not installed');
    }
    this.#loading ??= this.#loadDefault(parser).finally(() => {
      this.#loading = undefined;
    });
    await this.#loading;
    return DEFAULT_PROFILE;
  }

  /** Undefined without AppArmor. Read each time, since profiles come and go. */
  #loadedProfiles(): string[] | undefined {
    const read = (path: string): string | undefined =>
      unlessMissing(() => readFileSync(join(this.#root, 'sys', path), 'utf8'));
    if (!read('module/apparmor/parameters/enabled')?.startsWith('Y')) return undefined;
    return read('kernel/security/apparmor/profiles')
      ?.split('\n')
      .filter(Boolean)
      .map((line) => line.replace(/ \(\w+\)$/, ''));
  }

  async #loadDefault(path: string): Promise<void> {
    const args = ['--replace', '--skip-cache'];
    const { code, stderr } = await run({
      path,
      args,
      input: DEFAULT_PROFILE_TEXT,
      timeoutMs: PARSER_TIMEOUT_MS,
    });
    if (code !== 0)
      throw cannot(`cannot load ${DEFAULT_PROFILE}: ${stderr.toString().trim().split('\n').at(-1)}`);
    this.#replaced = true;
  }
}
