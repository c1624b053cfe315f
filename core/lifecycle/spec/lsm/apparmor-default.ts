// The default profile. It includes no file of the host's, so it loads wherever the parser does.

export const DEFAULT_PROFILE = 'davit-default';

/** With no `abi` line every parser applies the rule set of AppArmor 2, which has no rule for user namespaces. */
export const DEFAULT_PROFILE_TEXT = `profile ${DEFAULT_PROFILE} flags=(attach_disconnected,mediate_deleted) {
  # Namespaces, capabilities and seccomp bound these already.
  capability,
  file,
  network,
  umount,

  # Containers may signal and inspect their like. The host, and an OCI runtime with a profile, may signal them.
  signal peer=${DEFAULT_PROFILE},
  signal (receive) peer=unconfined,
  signal (receive) peer=runc,
  signal (receive) peer=crun,
  ptrace peer=${DEFAULT_PROFILE},
  ptrace (readby, tracedby) peer=unconfined,

  # A new mount could undo the masks, and would give the files below other names.
  deny mount,
  deny pivot_root,

  # The host's memory, firmware, power use and security policy.
  deny /proc/{kcore,kmem,mem,sysrq-trigger} rwlkx,
  deny /sys/{firmware,kernel/security,kernel/debug,devices/virtual/powercap}/** rwlkx,

  # Settings of the whole host. Those that a namespace holds stay writable where their mount is.
  deny /proc/* w,
  deny /proc/{acpi,asound,bus,driver,fs,irq,scsi}/** w,
  deny /proc/sys/{abi,crypto,debug,dev,sunrpc,vm}/** w,
  deny /proc/sys/fs/{[^m]**,m[^q]**} w,
  deny /proc/sys/kernel/{[^ms]**,m[^s]**,s[^eh]**,se[^m]**} w,
  deny /sys/{[^f]**,f[^s]**,fs/[^c]**,fs/c[^g]**} wlk,
}
`;
