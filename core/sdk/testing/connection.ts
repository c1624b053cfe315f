// One plugin, reached through the real wire format over a socket that exists only in memory.
import { Duplex } from 'node:stream';
import * as nri from '../../../proto/gen/nri.ts';
import { codeOf, DavitError, messageOf } from '../../base/errors.ts';
import { stringifyJson } from '../../base/json.ts';
import { type EventName, eventsOf } from '../../nri/events.ts';
import { PLUGIN_STREAM, RUNTIME_STREAM } from '../../nri/protocol.ts';
import { TtrpcClient } from '../../ttrpc/client.ts';
import { Multiplexer } from '../../ttrpc/mux.ts';
import { serveTtrpc } from '../../ttrpc/server.ts';
import { type CallOptions, type Client, implement } from '../../ttrpc/service.ts';
import { serveConnection } from '../connect.ts';
import { DEFAULT_INDEX } from '../identity.ts';
import type { Plugin } from '../plugin.ts';
import type { LoadOptions } from './contract.ts';

type PluginClient = Client<typeof nri.PluginService>;
export type RequestOf<Name extends keyof PluginClient> = Parameters<PluginClient[Name]>[0];
export type ReplyOf<Name extends keyof PluginClient> = Awaited<ReturnType<PluginClient[Name]>>;

const DEFAULT_TIMEOUT_MS = 10_000;

function socketPair(): [Duplex, Duplex] {
  const endOf = (peer: () => Duplex): Duplex =>
    new Duplex({
      read() {},
      write(chunk: Buffer, _encoding, done) {
        queueMicrotask(() => peer().push(chunk));
        done();
      },
      destroy(error, done) {
        peer().destroy();
        done(error);
      },
    });
  const pair: [Duplex, Duplex] = [endOf(() => pair[1]), endOf(() => pair[0])];
  return pair;
}

export class Connection {
  readonly name: string;
  readonly index: string;
  /** `NN-name`. */
  readonly id: string;
  readonly options: LoadOptions;
  readonly #client: PluginClient;
  readonly #hangUp = new AbortController();
  readonly #served: Promise<void>;
  #events: EventName[] = [];

  /** `onUpdates` answers the plugin's own calls with the updates that failed. */
  constructor(
    plugin: Plugin<never>,
    options: LoadOptions,
    onUpdates: (request: nri.UpdateContainersRequest) => Promise<nri.ContainerUpdate[]>,
  ) {
    this.name = plugin.name;
    this.index = options.index ?? plugin.index ?? DEFAULT_INDEX;
    this.id = `${this.index}-${this.name}`;
    this.options = options;
    const [ours, theirs] = socketPair();
    const mux = new Multiplexer(ours);
    this.#client = new TtrpcClient(mux.open(PLUGIN_STREAM)).service(nri.PluginService);
    const runtime = implement(nri.RuntimeService, {
      registerPlugin: () => ({}),
      updateContainers: async (request) => ({ failed: await onUpdates(request) }),
    });
    serveTtrpc(mux.open(RUNTIME_STREAM), [runtime]);
    const { name, index } = this;
    this.#served = serveConnection(plugin, theirs, { name, index, signal: this.#hangUp.signal, log() {} });
  }

  async configure(): Promise<void> {
    const { config = '' } = this.options;
    const { events } = await this.call('configure', {
      config: typeof config === 'string' ? config : stringifyJson(config),
      runtimeName: 'davit',
      runtimeVersion: 'test',
    });
    this.#events = eventsOf(events);
  }

  /** One object to a message, so that no number of them is too large. */
  async synchronize(pods: nri.PodSandbox[], containers: nri.Container[]): Promise<nri.ContainerUpdate[]> {
    for (const pod of pods) await this.call('synchronize', { pods: [pod], more: true });
    for (const one of containers) await this.call('synchronize', { containers: [one], more: true });
    return (await this.call('synchronize', {})).update;
  }

  subscribes(event: EventName): boolean {
    return this.#events.includes(event);
  }

  async call<Name extends keyof PluginClient>(name: Name, request: RequestOf<Name>): Promise<ReplyOf<Name>> {
    const send = this.#client[name] as (request: unknown, options: CallOptions) => Promise<ReplyOf<Name>>;
    try {
      return await send(request, { timeoutMs: this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS });
    } catch (cause) {
      const code = codeOf(cause) === 'DeadlineExceeded' ? 'DeadlineExceeded' : 'FailedPrecondition';
      const hook = name.charAt(0).toUpperCase() + name.slice(1);
      throw new DavitError(code, `plugin ${this.id} failed ${hook}: ${messageOf(cause)}`, { cause });
    }
  }

  /** Resolves once the plugin's shutdown hook has. */
  close(): Promise<void> {
    this.#hangUp.abort();
    return this.#served;
  }
}
