// kubelet's registration socket, and the plugins that have called it.
import { existsSync, lstatSync, readdirSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { DavitError, prefixed, serveGrpc } from 'davit/sdk';
import { type Announcement, REGISTRATION } from './api.ts';
import { Endpoint } from './endpoint.ts';
import { isExtendedResource } from './requests.ts';

const SOCKET = 'kubelet.sock';
const RETURN_WAIT_MS = 10_000;

function check({ version, endpoint, resourceName }: Announcement): void {
  const refusal = (field: string, value: string, cause: string): DavitError =>
    new DavitError('InvalidArgument', `${field} ${JSON.stringify(value.slice(0, 320))} ${cause}`);
  if (version !== 'v1beta1') throw refusal('version', version, 'is not supported; use v1beta1');
  if (!isExtendedResource(resourceName))
    throw refusal('resource name', resourceName, 'is not DOMAIN/NAME with a domain outside kubernetes.io');
  if (!/^[^/\0]{1,107}$/.test(endpoint) || ['.', '..', SOCKET].includes(endpoint))
    throw refusal('endpoint', endpoint, `is not the name of a socket beside ${SOCKET}`);
}

/** Differs between two sockets that have had one name. */
function socketIdentity(path: string): string | undefined {
  const stats = lstatSync(path, { bigint: true, throwIfNoEntry: false });
  return stats?.isSocket() ? `${stats.ino} ${stats.ctimeNs}` : undefined;
}

export class Registrar {
  /** By resource name. One whose plugin has gone stays, until another takes its place. */
  readonly endpoints: Map<string, Endpoint> = new Map();
  readonly #folder = prefixed('/var/lib/kubelet/device-plugins');
  readonly #onList: () => void;
  /** By resource name, until its plugin next registers. */
  readonly #waitEnds = new Map<string, number>();
  #listener: { close(): Promise<void> } | undefined;

  constructor(onList: () => void) {
    this.#onList = onList;
  }

  async start(): Promise<void> {
    const names = existsSync(this.#folder) ? readdirSync(this.#folder) : [];
    const paths = names.filter((name) => name !== SOCKET).map((name) => join(this.#folder, name));
    const earlier = paths.map((path) => ({ path, identity: socketIdentity(path) }));
    this.#listener = await serveGrpc(join(this.#folder, SOCKET), REGISTRATION, {
      register: (announcement: Announcement) => this.#register(announcement),
    });
    // Losing its socket tells a plugin to register again. Only now is it known that no kubelet uses them.
    for (const { path, identity } of earlier) {
      if (identity && identity === socketIdentity(path)) rmSync(path, { force: true });
    }
  }

  async stop(): Promise<void> {
    const listener = this.#listener;
    this.#listener = undefined;
    for (const endpoint of this.endpoints.values()) endpoint.close();
    await listener?.close();
  }

  /**
   * The plugin that lists these devices. After a restart it may need a moment to come back. Hooks come
   * one at a time, so it is waited for once: each further wait would hold up every other pod's devices.
   */
  async awaitListing(resource: string, ids: string[], signal: AbortSignal): Promise<Endpoint> {
    for (;;) {
      const endpoint = this.endpoints.get(resource);
      const listed = new Set(endpoint?.devices.map(({ id }) => id));
      if (endpoint?.isConnected && ids.every((id) => listed.has(id))) return endpoint;
      const deadline = this.#waitEnds.get(resource) ?? Date.now() + RETURN_WAIT_MS;
      this.#waitEnds.set(resource, deadline);
      if (Date.now() >= deadline)
        throw new DavitError('Unavailable', `no device plugin for ${resource} lists ${ids.join(', ')}`);
      await setTimeout(100, undefined, { signal });
    }
  }

  async #register(announcement: Announcement): Promise<void> {
    check(announcement);
    const { resourceName, endpoint: name } = announcement;
    const endpoint = await Endpoint.connect(resourceName, join(this.#folder, name));
    if (!this.#listener) return endpoint.close();
    this.endpoints.get(resourceName)?.close();
    this.endpoints.set(resourceName, endpoint);
    this.#waitEnds.delete(resourceName);
    console.error(`registered ${resourceName}`);
    void endpoint.watch(this.#onList);
  }
}
