// The plugins that exist now, kept in step with the files and the socket.
import type { Socket } from 'node:net';
import type * as nri from '../../../proto/gen/nri.ts';
import { DavitError } from '../../base/errors.ts';
import { KeyedLock } from '../../base/locks.ts';
import { peerCredentials } from '../../linux/sockets.ts';
import { type Discovered, Discovery, PLUGIN_INDEX, PLUGIN_NAME } from '../files/discovery.ts';
import { type Manifest, resolveManifest } from '../files/manifest.ts';
import type { StdinEntry } from '../files/stdin-list.ts';
import { isTrustedUser } from '../files/trust.ts';
import { inactiveStatus, oneLine, type PluginStatus } from '../status.ts';
import { Changes } from './changes.ts';
import { ExternalPlugin } from './external.ts';
import { LaunchedPlugin } from './launched.ts';
import { Link } from './link.ts';
import type { Plugin, Surroundings } from './plugin.ts';
import { StdinPlugin } from './stdin.ts';

/** External plugins that have gone stay listed, up to this many, unless a manifest requires them. */
const KEPT_DISCONNECTED = 16;

export class Registry {
  /** Announces a new plugin or manifest. */
  readonly changes: Changes = new Changes();
  /** The ttrpc plugins in calling order. Replaced, never changed in place. */
  plugins: readonly Plugin[] = [];
  /** In calling order. One plugin may be listed several times. */
  stdin: readonly (StdinEntry & { plugin: StdinPlugin })[] = [];
  /** Enabled manifests that no plugin answers to. */
  absent: readonly { name: string; manifest: Manifest }[] = [];
  readonly #host: Surroundings;
  readonly #discovery: Discovery;
  readonly #scans = new KeyedLock();
  readonly #retiring = new Set<Promise<void>>();
  #launched = new Map<string, LaunchedPlugin>();
  #external: ExternalPlugin[] = [];
  #found: Discovered = { launchable: [], stdin: [], manifests: new Map(), problems: new Map(), refused: [] };
  #closed = false;

  constructor(host: Surroundings, bundledDir: string) {
    this.#host = host;
    this.#discovery = new Discovery(host.paths, bundledDir);
  }

  /** Takes up every change made to the files before this call. Waits for no plugin, and never throws. */
  refresh(): Promise<void> {
    return this.#scans.run('', async () => {
      try {
        const found = await this.#discovery.scan();
        if (found && !this.#closed) this.#adopt(found);
      } catch (err) {
        this.#host.log.error({ err }, 'cannot read the plugin folders; the plugins stay as they are');
      }
    });
  }

  /** Takes a connection to the NRI socket. */
  admit(socket: Socket): void {
    const { log, timeouts } = this.#host;
    try {
      const { pid, uid } = peerCredentials(socket);
      if (!isTrustedUser(uid)) throw new DavitError('PermissionDenied', `process ${pid} runs as user ${uid}`);
      new Link({
        socket,
        registrationMs: timeouts.registration,
        register: (request, link) => {
          const handler = this.#externalFor(request).accept(link, pid);
          this.#reorder();
          return handler;
        },
      });
    } catch (err) {
      log.warn({ err }, 'refused a connection to the NRI socket');
      socket.destroy();
    }
  }

  /** Why no plugin of this name is there. */
  whyAbsent(name: string): string {
    const { refused, problems } = this.#found;
    const note = problems.has(name) ? ` (${problems.get(name)})` : '';
    return (
      refused.find((row) => row.name === name)?.lastError ?? `it is neither installed nor connected${note}`
    );
  }

  list(): PluginStatus[] {
    const { manifests, problems, refused } = this.#found;
    const rows = [...this.plugins, ...new Set(this.stdin.map(({ plugin }) => plugin))].map((plugin) =>
      plugin.status(),
    );
    rows.push(...refused);
    for (const [name, { enabled }] of manifests) {
      if (rows.some((row) => row.name === name)) continue;
      const state = enabled ? 'absent' : 'disabled';
      rows.push(inactiveStatus({ name: oneLine(name), index: '', kind: 'external', state }));
    }
    return rows.map((row) => ({ ...row, lastError: problems.get(row.name) ?? row.lastError }));
  }

  logs(name: string): string[] {
    const named = this.plugins.filter((plugin) => plugin.id === name || plugin.name === name);
    const plugin =
      named.find(({ kind }) => kind !== 'external') ?? this.stdin.find(({ type }) => type === name)?.plugin;
    if (plugin) return plugin.output.lines();
    if (named.length > 0) {
      throw new DavitError(
        'FailedPrecondition',
        `plugin ${name} is external; its output goes to whatever started it`,
      );
    }
    const refused = this.#found.refused.find((row) => [row.name, `${row.index}-${row.name}`].includes(name));
    if (refused)
      throw new DavitError('FailedPrecondition', `plugin ${name} does not run: ${refused.lastError}`);
    throw new DavitError('NotFound', `there is no plugin ${JSON.stringify(name)}; see davit plugins ls`);
  }

  async close(): Promise<void> {
    this.#closed = true;
    for (const plugin of this.plugins) this.#retire(plugin);
    await Promise.all(this.#retiring);
  }

  #manifestOf(name: string): Manifest {
    return this.#found.manifests.get(name) ?? resolveManifest();
  }

  #retire(plugin: Plugin): void {
    const done: Promise<void> = plugin.retire().then(() => void this.#retiring.delete(done));
    this.#retiring.add(done);
  }

  #dropExternal(unwanted: (plugin: ExternalPlugin) => boolean): void {
    const dropped = this.#external.filter(unwanted);
    this.#external = this.#external.filter((plugin) => !dropped.includes(plugin));
    for (const plugin of dropped) this.#retire(plugin);
  }

  #externalFor({ pluginName: name, pluginIdx: index }: nri.RegisterPluginRequest): ExternalPlugin {
    if (this.#closed) throw new DavitError('Unavailable', 'the daemon is stopping');
    if (!PLUGIN_NAME.test(name) || !PLUGIN_INDEX.test(index)) {
      throw new DavitError(
        'InvalidArgument',
        'a plugin needs a two-digit index and a name made of A-Za-z0-9_.+-',
      );
    }
    const manifest = this.#manifestOf(name);
    if (!manifest.enabled) throw new DavitError('FailedPrecondition', `${name} is disabled by its manifest`);
    const gone = this.#external.filter((plugin) => !plugin.connected);
    const plugin =
      gone.find(({ id }) => id === `${index}-${name}`) ?? new ExternalPlugin(this.#host, { name, index });
    const oldest = gone.filter((other) => !other.manifest.required).slice(0, -KEPT_DISCONNECTED);
    this.#dropExternal((other) => other !== plugin && oldest.includes(other));
    if (!this.#external.includes(plugin)) this.#external.push(plugin);
    plugin.manifest = manifest;
    return plugin;
  }

  #adopt(found: Discovered): void {
    const complaints = ({ problems, refused }: Discovered): (string | undefined)[] => [
      ...problems.values(),
      ...refused.map(({ lastError }) => lastError),
    ];
    const known = new Set(complaints(this.#found));
    for (const problem of complaints(found))
      if (problem && !known.has(problem)) this.#host.log.warn({}, problem);
    this.#found = found;

    const earlier = this.#launched;
    this.#launched = new Map();
    for (const source of found.launchable) {
      const id = `${source.index}-${source.name}`;
      const plugin = earlier.get(id) ?? new LaunchedPlugin(this.#host, source);
      this.#launched.set(id, plugin);
      plugin.reconcile(source, this.#manifestOf(source.name));
    }
    for (const [id, plugin] of earlier) if (!this.#launched.has(id)) this.#retire(plugin);

    for (const plugin of this.#external) plugin.manifest = this.#manifestOf(plugin.name);
    this.#dropExternal(({ manifest }) => !manifest.enabled);

    const scripts = new Map(this.stdin.map(({ plugin }) => [plugin.name, plugin]));
    this.stdin = found.stdin.map(({ path, ...entry }) => {
      const plugin = scripts.get(entry.type) ?? new StdinPlugin(this.#host, entry.type);
      scripts.set(entry.type, plugin);
      plugin.path = path;
      plugin.manifest = this.#manifestOf(entry.type);
      return { ...entry, plugin };
    });
    this.#reorder();
  }

  /** The plugins to call, in order. An external one that has gone counts only while nothing stands in for it. */
  callable(): Plugin[] {
    return this.plugins.filter((plugin) => {
      if (!plugin.manifest.enabled) return false;
      if (plugin.kind !== 'external' || plugin.connected) return true;
      const standsIn = (other: Plugin): boolean =>
        other.name === plugin.name && (other.kind !== 'external' || other.connected);
      return plugin.manifest.required && !this.plugins.some(standsIn);
    });
  }

  #reorder(): void {
    const key = ({ manifest, id }: Plugin): string => `${Number(manifest.late)}${id}`;
    this.plugins = [...this.#launched.values(), ...this.#external].sort(
      (a, b) => Number(key(a) > key(b)) - Number(key(a) < key(b)),
    );
    const present = new Set(
      [...this.plugins, ...this.stdin.map(({ plugin }) => plugin)].map(({ name }) => name),
    );
    this.absent = [...this.#found.manifests]
      .filter(([name, { enabled }]) => enabled && !present.has(name))
      .map(([name, manifest]) => ({ name, manifest }));
    this.changes.announce();
  }
}
