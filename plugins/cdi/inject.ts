import type { Adjust, Container } from 'davit/sdk';
import type { Edits, Mount } from './edits.ts';
import { deviceFacts } from './host-device.ts';
import { refuseRepeats } from './shapes.ts';

/** What each adjustment has been given so far, since two devices must not share a link or its name. */
const linksGiven = new WeakMap<Adjust, Edits['netDevices']>();

function moveLinks(links: Edits['netDevices'], adjust: Adjust): void {
  const all = [...(linksGiven.get(adjust) ?? []), ...links];
  for (const key of ['hostInterfaceName', 'name'] as const)
    refuseRepeats(all, key, 'netDevices, over all the requested CDI devices,');
  linksGiven.set(adjust, all);
  for (const { hostInterfaceName, name } of links) adjust.addNetDevice(hostInterfaceName, name);
}

/** In a user namespace, the host's files would otherwise belong to nobody. */
function idMapped({ type, options }: Mount): string[] {
  if (options.includes('idmap') || options.includes('ridmap')) return options;
  const bind = options.findLast((option) => option === 'bind' || option === 'rbind');
  if (bind === 'rbind') return [...options, 'ridmap'];
  return bind || type === 'bind' ? [...options, 'idmap'] : options;
}

/** Turns one set of edits into an adjustment. For one variable, node or mount, a later call wins. */
export function inject(edits: Edits, container: Container, adjust: Adjust): void {
  for (const entry of edits.env) {
    const at = entry.indexOf('=');
    adjust.setEnv(entry.slice(0, at), entry.slice(at + 1));
  }
  for (const node of edits.deviceNodes) {
    adjust.addDevice({
      ...deviceFacts(node),
      path: node.path,
      // A process that is not root must be able to open its device.
      uid: node.uid ?? (container.user?.uid || undefined),
      gid: node.gid ?? (container.user?.gid || undefined),
      access: node.permissions === 'none' ? '' : node.permissions || 'rwm',
    });
  }
  const hasUserNamespace = container.linux?.namespaces.some(({ type }) => type === 'user');
  for (const mount of edits.mounts) {
    const options = hasUserNamespace ? idMapped(mount) : mount.options;
    adjust.addMount({ source: mount.hostPath, destination: mount.containerPath, type: mount.type, options });
  }
  for (const { hookName, ...hook } of edits.hooks) adjust.addHook(hookName, hook);
  moveLinks(edits.netDevices, adjust);
  for (const gid of edits.additionalGids) if (gid !== 0) adjust.addGroup(gid);
  if (edits.intelRdt) {
    const { closID, l3CacheSchema, memBwSchema, schemata = [], ...monitoring } = edits.intelRdt;
    // NRI has only the list of schemata; the two older fields are lines of the same resctrl file.
    const lines = [l3CacheSchema, memBwSchema, ...schemata]
      .flatMap((schema) => schema.split('\n'))
      .filter(Boolean);
    adjust.removeRdt().setRdt({
      // Given even if empty, so that `intelRdt: {}` still asks for a group.
      closID,
      schemata: lines.length > 0 ? lines : undefined,
      enableMonitoring: Object.values(monitoring).includes(true) || undefined,
    });
  }
}
