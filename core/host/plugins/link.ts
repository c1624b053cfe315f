// One socket to one plugin, with both NRI services on it.
import type { Duplex } from 'node:stream';
import * as nri from '../../../proto/gen/nri.ts';
import type { Service } from '../../../proto/runtime.ts';
import { DavitError } from '../../base/errors.ts';
import { PLUGIN_STREAM, RUNTIME_STREAM } from '../../nri/protocol.ts';
import { TtrpcClient } from '../../ttrpc/client.ts';
import { Multiplexer } from '../../ttrpc/mux.ts';
import { serveTtrpc } from '../../ttrpc/server.ts';
import { type Client, implement } from '../../ttrpc/service.ts';

/** Serves a plugin's UpdateContainers calls, and gives the updates that failed. */
export type UpdateHandler = (request: nri.UpdateContainersRequest) => Promise<nri.ContainerUpdate[]>;

export interface LinkOptions {
  socket: Duplex;
  registrationMs: number;
  /** Throws to turn the plugin away. */
  register(request: nri.RegisterPluginRequest, link: Link): UpdateHandler;
}

export class Link {
  readonly plugin: Client<typeof nri.PluginService>;
  /** Gives the reason that was passed to `close`, if this side closed first. */
  readonly ended: Promise<string | undefined>;
  readonly #client: TtrpcClient;
  readonly #socket: Duplex;
  #reason: string | undefined;

  constructor({ socket, registrationMs, register }: LinkOptions) {
    this.#socket = socket;
    const mux = new Multiplexer(socket);
    this.#client = new TtrpcClient(mux.open(PLUGIN_STREAM));
    this.plugin = this.#client.service(nri.PluginService);
    const timer = setTimeout(
      () => this.close(`it did not register within ${registrationMs} ms`),
      registrationMs,
    );
    this.ended = new Promise((resolve) => {
      socket.once('close', () => {
        clearTimeout(timer);
        resolve(this.#reason);
      });
    });

    let update: UpdateHandler | undefined;
    const runtime = implement(nri.RuntimeService, {
      registerPlugin: (request) => {
        if (update) throw new DavitError('AlreadyExists', 'this connection has registered already');
        if (this.closed) throw new DavitError('Unavailable', 'the connection has closed');
        update = register(request, this);
        clearTimeout(timer);
        return {};
      },
      updateContainers: async (request) => {
        if (!update) throw new DavitError('FailedPrecondition', 'call RegisterPlugin first');
        return { failed: await update(request) };
      },
    });
    serveTtrpc(mux.open(RUNTIME_STREAM), [runtime]);
  }

  /** A service that the plugin serves beside NRI's. */
  service<S extends Service>(service: S): Client<S> {
    return this.#client.service(service);
  }

  get closed(): boolean {
    return this.#socket.destroyed || this.#client.closed;
  }

  close(reason?: string): void {
    if (!this.closed) this.#reason = reason;
    this.#socket.destroy();
  }
}
