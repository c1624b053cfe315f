// What the plugins that give out CPUs, devices and claims say of them.
import { type DavitError, queryPlugin } from 'davit/sdk';
import type { PodName } from './api.ts';

export interface Holder {
  pod: PodName & { uid: string };
  container: string;
}

export interface Cpus {
  allocatable: number[];
  containers: { id: string; cpus: number[] }[];
}

export interface ResourceDevices {
  resource: string;
  devices: { id: string; numaNodes: number[] }[];
}

export interface HeldClaims extends Holder {
  claims: {
    name: string;
    namespace: string;
    devices: { driver: string; pool: string; device: string; shareID?: string; cdiDevices: string[] }[];
  }[];
}

/** A plugin that is disabled or not installed has given nothing out. One that fails may have, so that is an error. */
export async function ask<Answer>(
  plugin: string,
  query: string,
  signal: AbortSignal,
): Promise<Answer | undefined> {
  try {
    return await queryPlugin<Answer>(plugin, query, { input: {}, signal });
  } catch (error) {
    if (['FailedPrecondition', 'NotFound'].includes((error as DavitError).code)) return undefined;
    throw error;
  }
}
