// One registered device plugin: its connection, and the devices that it last listed.
import { type Code, connectGrpc, DavitError } from 'davit/sdk';
import { type Choice, DEVICE_PLUGIN, type DevicePluginCalls, type Grant, type Options } from './api.ts';

const CALL_TIMEOUT_MS = 10_000;
const SET_UP_TIMEOUT_MS = 30_000;

export interface Device {
  id: string;
  healthy: boolean;
  numaNodes: number[];
}

type Connection = { calls: DevicePluginCalls; close(): void };

async function named<T>(resource: string, call: string, answer: Promise<T>): Promise<T> {
  try {
    return await answer;
  } catch (cause) {
    const { code, message } = cause as { code: Code; message: string };
    throw new DavitError(code, `${call} of the device plugin for ${resource} failed: ${message}`, { cause });
  }
}

export class Endpoint {
  readonly resource: string;
  readonly options: Options;
  /** All are unhealthy once the connection has ended. */
  devices: Device[] = [];
  isConnected = true;
  readonly #connection: Connection;
  readonly #closed = new AbortController();

  private constructor(resource: string, connection: Connection, options: Options) {
    this.resource = resource;
    this.#connection = connection;
    this.options = options;
  }

  static async connect(resource: string, path: string): Promise<Endpoint> {
    const connection = await connectGrpc<DevicePluginCalls>(path, DEVICE_PLUGIN);
    // Some plugins register a moment before they listen.
    for (const deadline = Date.now() + CALL_TIMEOUT_MS; ; ) {
      try {
        const asked = connection.calls.getDevicePluginOptions({}, { timeoutMs: CALL_TIMEOUT_MS });
        return new Endpoint(resource, connection, await named(resource, 'GetDevicePluginOptions', asked));
      } catch (error) {
        if ((error as DavitError).code !== 'Unavailable' || Date.now() > deadline) {
          connection.close();
          throw error;
        }
        await new Promise((resolve) => setTimeout(resolve, 100));
      }
    }
  }

  /** Follows the plugin's list until either side ends it. */
  async watch(onList: () => void): Promise<void> {
    const { signal } = this.#closed;
    try {
      for await (const { devices } of this.#connection.calls.listAndWatch({}, { signal })) {
        const byId = new Map(devices.map((device) => [device.id, device]));
        const before = JSON.stringify(this.devices);
        this.devices = [...byId.values()].map(({ id, health, topology }) => ({
          id,
          healthy: health === 'Healthy',
          numaNodes: topology?.nodes.map((node) => Number(node.id)) ?? [],
        }));
        // Some plugins repeat their list every few seconds.
        if (JSON.stringify(this.devices) !== before) onList();
      }
    } catch (error) {
      if (!signal.aborted) console.error(`lost the plugin for ${this.resource}: ${(error as Error).message}`);
    }
    this.close();
  }

  async preferred(choice: Choice): Promise<string[]> {
    if (!this.options.hasPreferences) return [];
    const request = { containers: [choice] };
    const asked = this.#connection.calls.getPreferredAllocation(request, { timeoutMs: CALL_TIMEOUT_MS });
    return (await named(this.resource, 'GetPreferredAllocation', asked)).containers[0]?.ids ?? [];
  }

  async allocate(ids: string[], signal: AbortSignal): Promise<Grant> {
    const asked = this.#connection.calls.allocate(
      { containers: [{ ids }] },
      { signal, timeoutMs: SET_UP_TIMEOUT_MS },
    );
    const [grant] = (await named(this.resource, 'Allocate', asked)).containers;
    if (grant) return grant;
    throw new DavitError('Internal', `Allocate of the device plugin for ${this.resource} answered nothing`);
  }

  async preStart(ids: string[], signal: AbortSignal): Promise<void> {
    const asked = this.#connection.calls.preStartContainer({ ids }, { signal, timeoutMs: SET_UP_TIMEOUT_MS });
    await named(this.resource, 'PreStartContainer', asked);
  }

  close(): void {
    this.isConnected = false;
    for (const device of this.devices) device.healthy = false;
    this.#closed.abort();
    this.#connection.close();
  }
}
