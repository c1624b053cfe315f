// `davit device-plugins ls`, and the query behind it.
import { defineCommand, type Plugin, queryPlugin } from 'davit/sdk';
import type { Endpoint } from './endpoint.ts';
import type { Reservation } from './reservations.ts';

interface Row {
  resource: string;
  id: string;
  /** Unknown for a held device that no plugin lists. */
  health: 'Healthy' | 'Unhealthy' | 'Unknown';
  numaNodes: number[];
  /** Each as NAMESPACE/POD/CONTAINER. */
  holders: string[];
}

export function inventory(endpoints: Iterable<Endpoint>, reservations: Reservation[]): Row[] {
  const rows = new Map<string, Row>();
  for (const { resource, devices } of endpoints) {
    for (const { id, healthy, numaNodes } of devices) {
      const health = healthy ? 'Healthy' : 'Unhealthy';
      rows.set(`${resource} ${id}`, { resource, id, health, numaNodes, holders: [] });
    }
  }
  for (const { pod, allocations } of reservations) {
    for (const { resource, container, devices } of allocations) {
      for (const { id, numaNodes } of devices) {
        const key = `${resource} ${id}`;
        const row = rows.get(key) ?? { resource, id, health: 'Unknown', numaNodes, holders: [] };
        row.holders.push(`${pod.namespace}/${pod.name}/${container}`);
        rows.set(key, row);
      }
    }
  }
  return [...rows].sort(([a], [b]) => (a < b ? -1 : 1)).map(([, row]) => row);
}

export const listCommand: NonNullable<Plugin['commands']>[string] = defineCommand({
  summary: 'List the devices of device plugins, and who holds them',
  listing: true,
  async run({ table }): Promise<void> {
    await table(await queryPlugin<Row[]>('device-plugins', 'devices'), {
      RESOURCE: (row) => row.resource,
      DEVICE: (row) => row.id,
      HEALTH: (row) => row.health,
      NUMA: (row) => row.numaNodes.join() || '-',
      HOLDERS: (row) => row.holders.join() || '-',
    });
  },
});
