import type { LinuxContainerSecurityContext } from '../../../proto/gen/cri.ts';
import { DavitError } from '../../base/errors.ts';
import type { Process } from '../../base/oci-spec.ts';
import { ownCapabilities } from '../../linux/process.ts';

/** The set that images have come to expect. */
const USUAL =
  'AUDIT_WRITE CHOWN DAC_OVERRIDE FOWNER FSETID KILL MKNOD NET_BIND_SERVICE NET_RAW SETFCAP SETGID SETPCAP SETUID SYS_CHROOT'.split(
    ' ',
  );

const ALL = 'CAP_ALL';

function canonical(names: string[] = []): string[] {
  return names.map((name) => `CAP_${name.toUpperCase().replace(/^CAP_/, '')}`);
}

/** Nothing can exceed the daemon's own set, which is also what `ALL` and privileged mean. */
export function capabilitiesFor({
  privileged,
  capabilities,
}: LinuxContainerSecurityContext): NonNullable<Process['capabilities']> {
  const available = ownCapabilities();
  const ambient = canonical(capabilities?.addAmbientCapabilities);
  const added = [...canonical(capabilities?.addCapabilities), ...ambient];
  const dropped = canonical(capabilities?.dropCapabilities);
  const lacking = added.find((name) => name !== ALL && !available.includes(name));
  if (lacking)
    throw new DavitError(
      'InvalidArgument',
      `cannot add ${JSON.stringify(lacking)}: it is unknown, or the daemon itself lacks it`,
    );

  const usual = added.includes(ALL) ? available : canonical(USUAL);
  const wanted = [...(dropped.includes(ALL) ? [] : usual), ...added];
  const granted = available.filter(
    (name) => privileged || (wanted.includes(name) && !dropped.includes(name)),
  );
  const kept = granted.filter((name) => ambient.includes(name) || ambient.includes(ALL));
  return {
    bounding: granted,
    effective: granted,
    permitted: granted,
    ...(kept.length > 0 && { inheritable: kept, ambient: kept }),
  };
}
