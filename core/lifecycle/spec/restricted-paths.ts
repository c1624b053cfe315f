import { type LinuxContainerSecurityContext, NamespaceMode } from '../../../proto/gen/cri.ts';
import type { Linux } from '../../base/oci-spec.ts';

/** These tell of the host: its memory, keys, timing, hardware and power use. */
const MASKED = [
  ...[
    'acpi',
    'asound',
    'interrupts',
    'kcore',
    'keys',
    'latency_stats',
    'sched_debug',
    'scsi',
    'timer_list',
    'timer_stats',
  ].map((name) => `/proc/${name}`),
  '/sys/firmware',
  '/sys/devices/virtual/powercap',
];

/** Writing to these changes the host. */
const READ_ONLY = ['bus', 'fs', 'irq', 'sys', 'sysrq-trigger'].map((name) => `/proc/${name}`);

export function restrictedPaths({
  privileged,
  maskedPaths,
  readonlyPaths,
  namespaceOptions,
}: LinuxContainerSecurityContext): Pick<Linux, 'maskedPaths' | 'readonlyPaths'> {
  if (privileged) return {};
  // Empty lists are how kubelet says `procMount: Unmasked`, which it allows only in a user namespace.
  if (namespaceOptions?.usernsOptions?.mode === NamespaceMode.POD) return { maskedPaths, readonlyPaths };
  return {
    maskedPaths: maskedPaths.length > 0 ? maskedPaths : MASKED,
    readonlyPaths: readonlyPaths.length > 0 ? readonlyPaths : READ_ONLY,
  };
}
