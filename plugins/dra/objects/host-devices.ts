// The host's CDI kinds, as slices and classes.
import { createHash } from 'node:crypto';
import type { Device, DeviceClass, ResourceSlice } from '../api.ts';
import { CDI_ATTRIBUTE, type CdiKind } from './cdi-names.ts';
import { LABEL, QUALIFIED_NAME, SUBDOMAIN } from './shapes.ts';

/** Also the ending of the slices' names. Applied slices may use neither. */
export const HOST_POOL = 'cdi.davit.dev';
export const HOST_ANNOTATION = 'dra.davit.dev/cdi-kind';
const DEVICES_PER_SLICE = 128;

/** The hash keeps apart the names that differ only in what was dropped. */
function labelFor(text: string): string {
  const readable = text.toLowerCase().match(/[a-z0-9]+/g) ?? [];
  const hash = createHash('sha256').update(text).digest('hex').slice(0, 8);
  return `${readable.join('-').slice(0, 53)}-${hash}`;
}

/** `vendor.com/gpu` gives `gpu.vendor.com`. */
function driverOf(kind: string): string {
  const [vendor = '', type = ''] = kind.split('/');
  const driver = `${type}.${vendor}`;
  return driver.length <= 63 && LABEL.test(type) && SUBDOMAIN.test(driver) ? driver : labelFor(kind);
}

function deviceOf(kind: string, { name, annotations }: CdiKind['devices'][number]): Device {
  const usable = Object.entries(annotations).filter(([key]) => QUALIFIED_NAME.test(key));
  return {
    name: name.length <= 63 && LABEL.test(name) ? name : labelFor(name),
    attributes: {
      ...Object.fromEntries(usable.map(([key, string]) => [key, { string }])),
      'davit.dev/name': { string: name },
      [CDI_ATTRIBUTE]: { string: `${kind}=${name}` },
    },
  };
}

export function hostClass({ kind }: CdiKind): DeviceClass {
  const name = driverOf(kind);
  return {
    apiVersion: 'resource.k8s.io/v1',
    kind: 'DeviceClass',
    metadata: { name, annotations: { [HOST_ANNOTATION]: kind } },
    spec: { selectors: [{ cel: { expression: `device.driver == "${name}"` } }] },
  };
}

/** With every name of the kind, aliases included. */
export function hostSlices({ kind, devices }: CdiKind): ResourceSlice[] {
  const driver = driverOf(kind);
  const resourceSliceCount = Math.ceil(devices.length / DEVICES_PER_SLICE);
  return Array.from({ length: resourceSliceCount }, (_, at) => ({
    apiVersion: 'resource.k8s.io/v1',
    kind: 'ResourceSlice',
    metadata: { name: `${driver}.${at}.${HOST_POOL}`, annotations: { [HOST_ANNOTATION]: kind } },
    spec: {
      driver,
      pool: { name: HOST_POOL, generation: 1, resourceSliceCount },
      allNodes: true,
      devices: devices
        .slice(at * DEVICES_PER_SLICE, (at + 1) * DEVICES_PER_SLICE)
        .map((device) => deviceOf(kind, device)),
    },
  }));
}
