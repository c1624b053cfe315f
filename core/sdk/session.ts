import * as nri from '../../proto/gen/nri.ts';
import { parseYaml } from '../base/documents.ts';
import { DavitError } from '../base/errors.ts';
import { checkSchema } from '../base/schema.ts';
import { decodeText } from '../base/text.ts';
import { scopedAnnotation } from '../nri/annotations.ts';
import { EVENT_NAMES, EVENTS, maskOf, STATE_CHANGES, type StateChangeName } from '../nri/events.ts';
import { resourcesToOci } from '../nri/resources.ts';
import type { CallContext, Client, Handlers, Implementation } from '../ttrpc/service.ts';
import { adjustmentBuilder } from './adjustment-builder.ts';
import type { ContainerEvent, Plugin, PluginEvent, PodEvent, Resources, Runtime } from './plugin.ts';
import { providedServices } from './provides/services.ts';
import { Requests } from './requests.ts';

type RuntimeClient = Pick<Client<typeof nri.RuntimeService>, 'updateContainers'>;
type Subjects = { pod?: nri.PodSandbox; container?: nri.Container };

export async function readConfig<Config>(
  plugin: Plugin<Config>,
  text: string,
  source: string,
): Promise<Config> {
  const value = (text ? await parseYaml(decodeText(Buffer.from(text), source), source) : undefined) ?? {};
  return plugin.config ? checkSchema<Config>(plugin.config.schema, value, source) : (value as Config);
}

function plainResources(resources: nri.LinuxResources | undefined): Resources {
  return resourcesToOci(resources && { ...resources, blockioClass: undefined, rdtClass: undefined });
}

function runtimeOf(client: RuntimeClient, request: nri.ConfigureRequest): Runtime {
  return {
    name: request.runtimeName,
    version: request.runtimeVersion,
    async updateContainers(updates: Record<string, Resources>): Promise<string[]> {
      const requests = new Requests();
      for (const [id, resources] of Object.entries(updates)) requests.update(id, resources);
      const { failed } = await client.updateContainers(requests.build());
      return failed.map(({ containerId }) => containerId);
    },
    async evictContainer(containerId: string, reason: string): Promise<void> {
      await client.updateContainers({ evict: [{ containerId, reason }] });
    },
  };
}

/** A plugin's side of one connection, whatever carries it: turns NRI's calls into the plugin's hooks. */
export class Session<Config> {
  readonly #plugin: Plugin<Config>;
  readonly #client: RuntimeClient;
  readonly #ownConfig: Config | undefined;
  #configured: { config: Config; runtime: Runtime } | undefined;
  readonly #parts: nri.SynchronizeRequest[] = [];
  #ended: Promise<unknown> | undefined;

  /** `ownConfig` is used in place of what the runtime sends. */
  constructor(plugin: Plugin<Config>, client: RuntimeClient, ownConfig?: Config) {
    this.#plugin = plugin;
    this.#client = client;
    this.#ownConfig = ownConfig;
  }

  /** Runs the shutdown hook, once. */
  async end(): Promise<void> {
    if (this.#configured) this.#ended ??= Promise.resolve().then(() => this.#plugin.shutdown?.());
    await this.#ended;
  }

  /** The services beside NRI's. */
  provided(): Implementation[] {
    return providedServices(this.#plugin, (context) => this.#event(context));
  }

  /** Every call is answered, since a plugin with no hooks can only subscribe to all of them. */
  handlers(): Handlers<typeof nri.PluginService> {
    const plugin = this.#plugin;
    const notifications = STATE_CHANGES.map((name) => [
      name,
      (request: Subjects, context: CallContext) => this.#notify(name, request, context),
    ]);
    return {
      ...(Object.fromEntries(notifications) as Handlers<typeof nri.PluginService>),
      configure: (request, context) => this.#configure(request, context),
      synchronize: (request, context) => this.#synchronize(request, context),
      shutdown: () => this.end().then(() => ({})),
      stateChange: (request, context) => {
        const name = STATE_CHANGES.find((candidate) => EVENTS[candidate] === request.event);
        return name ? this.#notify(name, request, context) : {};
      },
      updatePodSandbox: async (request, context) => {
        await plugin.updatePodSandbox?.({
          ...this.#podEvent(request, context),
          overhead: plainResources(request.overheadLinuxResources),
          resources: plainResources(request.linuxResources),
        });
        return {};
      },
      createContainer: async (request, context) => {
        const { adjust, build } = adjustmentBuilder();
        const requests = new Requests();
        const { update, evict } = requests;
        await plugin.createContainer?.({ ...this.#containerEvent(request, context), adjust, update, evict });
        return { ...requests.build(), adjust: build() };
      },
      updateContainer: async (request, context) => {
        const requests = new Requests();
        const { update, evict } = requests;
        const resources = plainResources(request.linuxResources);
        await plugin.updateContainer?.({
          ...this.#containerEvent(request, context),
          resources,
          update,
          evict,
        });
        return requests.build();
      },
      stopContainer: async (request, context) => {
        const requests = new Requests();
        await plugin.stopContainer?.({ ...this.#containerEvent(request, context), update: requests.update });
        return requests.build();
      },
      validateContainerAdjustment: async (request, context) => {
        const reasons: string[] = [];
        await plugin.validateContainerAdjustment?.({
          ...this.#containerEvent(request, context),
          adjustment: request.adjust ?? nri.ContainerAdjustment.create(),
          updates: request.update,
          owners: request.owners ?? { owners: {} },
          plugins: request.plugins,
          reject: (reason) => void reasons.push(reason),
        });
        return { reject: reasons.length > 0, reason: reasons.join('; ') };
      },
    };
  }

  async #configure(request: nri.ConfigureRequest, { signal }: CallContext): Promise<nri.ConfigureResponse> {
    const plugin = this.#plugin;
    const config = this.#ownConfig ?? (await readConfig(plugin, request.config, `config of ${plugin.name}`));
    const runtime = runtimeOf(this.#client, request);
    await plugin.configure?.({ config, runtime, signal });
    this.#configured = { config, runtime };
    return { events: maskOf(...EVENT_NAMES.filter((name) => plugin[name])) };
  }

  async #synchronize(
    request: nri.SynchronizeRequest,
    context: CallContext,
  ): Promise<nri.SynchronizeResponse> {
    if (this.#plugin.synchronize) this.#parts.push(request);
    if (request.more) return { update: [], more: true };
    const parts = this.#parts.splice(0);
    const requests = new Requests();
    await this.#plugin.synchronize?.({
      ...this.#event(context),
      pods: parts.flatMap(({ pods }) => pods),
      containers: parts.flatMap(({ containers }) => containers),
      update: requests.update,
    });
    return { update: requests.build().update, more: false };
  }

  async #notify(name: StateChangeName, request: Subjects, context: CallContext): Promise<nri.Empty> {
    const event = name.endsWith('Container')
      ? this.#containerEvent(request, context)
      : this.#podEvent(request, context);
    await this.#plugin[name]?.(event as ContainerEvent<Config>);
    return {};
  }

  #event({ signal }: CallContext): PluginEvent<Config> {
    if (!this.#configured) throw new DavitError('FailedPrecondition', 'the plugin has not been configured');
    return { ...this.#configured, signal };
  }

  #podEvent({ pod = nri.PodSandbox.create(), container }: Subjects, context: CallContext): PodEvent<Config> {
    const annotation = (key: string): string | undefined =>
      scopedAnnotation(pod.annotations, key, container?.name);
    return { ...this.#event(context), pod, annotation };
  }

  #containerEvent(request: Subjects, context: CallContext): ContainerEvent<Config> {
    return { ...this.#podEvent(request, context), container: request.container ?? nri.Container.create() };
  }
}
