import { readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { DavitError, unlessErrno } from '../base/errors.ts';
import { check, closeFd, failedWith, syscall } from './libc.ts';

// The same on every architecture.
const SYS_PIDFD_SEND_SIGNAL = 424;
const SYS_PIDFD_OPEN = 434;
/** As programs see it: the C library keeps the kernel's first two for itself. */
const SIGRTMIN = 34;
const SIGRTMAX = 64;

/** In bit order. */
const CAPABILITIES =
  `CHOWN DAC_OVERRIDE DAC_READ_SEARCH FOWNER FSETID KILL SETGID SETUID SETPCAP LINUX_IMMUTABLE
  NET_BIND_SERVICE NET_BROADCAST NET_ADMIN NET_RAW IPC_LOCK IPC_OWNER SYS_MODULE SYS_RAWIO SYS_CHROOT SYS_PTRACE
  SYS_PACCT SYS_ADMIN SYS_BOOT SYS_NICE SYS_RESOURCE SYS_TIME SYS_TTY_CONFIG MKNOD LEASE AUDIT_WRITE
  AUDIT_CONTROL SETFCAP MAC_OVERRIDE MAC_ADMIN SYSLOG WAKE_ALARM BLOCK_SUSPEND AUDIT_READ PERFMON BPF
  CHECKPOINT_RESTORE`.split(/\s+/);

/** A pid with its start time, which together outlast pid reuse. Stored as it is. */
export interface ProcessId {
  pid: number;
  startTime: string;
}

/** For a call about a process that may have ended. */
export function unlessGone<T>(operation: () => T): T | undefined {
  return unlessErrno(['ENOENT', 'ESRCH'], operation);
}

/** The fields of /proc/PID/stat from the state on, since the name before it may hold spaces and brackets. */
function statFields(pid: number): string[] {
  const stat = unlessGone(() => readFileSync(`/proc/${pid}/stat`, 'latin1'));
  return stat?.slice(stat.lastIndexOf(')') + 2).split(' ') ?? [];
}

/** With the pid, names one process within one boot. Undefined once it is dead or a zombie. */
export function processStartTime(pid: number): string | undefined {
  const fields = statFields(pid);
  const [state, threads, startTime] = [fields[0], fields[17], fields[19]];
  // A process whose first thread has ended shows as a zombie while its others still run.
  return (state === 'Z' || state === 'X') && Number(threads) <= 1 ? undefined : startTime;
}

export function identify(pid: number): ProcessId {
  return { pid, startTime: processStartTime(pid) ?? '' };
}

export function isAlive(target: ProcessId | undefined): boolean {
  return target !== undefined && processStartTime(target.pid) === target.startTime;
}

export function processGroup(pid: number): number | undefined {
  return Number(statFields(pid)[2]) || undefined;
}

/** Kills the process group that `leader` began, if anything is left of it. */
export function killGroup(leader: number): void {
  unlessGone(() => process.kill(-leader, 'SIGKILL'));
}

/** A descriptor that stays with one process, and turns readable when it ends. Undefined if there is none. */
export function openProcess(pid: number): number | undefined {
  const fd = syscall(SYS_PIDFD_OPEN, pid, 0, 0, 0);
  // The last two mean that the number now belongs to a thread.
  return fd < 0 && failedWith('ESRCH', 'EINVAL', 'ENOENT') ? undefined : check(fd, 'pidfd_open');
}

/** False when the process has ended. Never reaches another that was given the same pid. */
export function signalProcess(target: ProcessId, signal: number): boolean {
  const fd = openProcess(target.pid);
  if (fd === undefined) return false;
  try {
    if (!isAlive(target)) return false;
    const result = syscall(SYS_PIDFD_SEND_SIGNAL, fd, signal, 0, 0);
    if (result < 0 && failedWith('ESRCH')) return false;
    check(result, 'pidfd_send_signal');
    return true;
  } finally {
    closeFd(fd);
  }
}

function lookUpSignal(name: string): number | undefined {
  if (/^\d+$/.test(name)) return Number(name);
  const [realTime, above, below] = /^RT(?:MIN(?:\+(\d+))?|MAX(?:-(\d+))?)$/.exec(name) ?? [];
  if (!realTime) {
    const aliases = { SIGCLD: constants.signals.SIGCHLD };
    return ({ ...constants.signals, ...aliases } as Record<string, number>)[`SIG${name}`];
  }
  const number = name.startsWith('RTMIN') ? SIGRTMIN + Number(above ?? 0) : SIGRTMAX - Number(below ?? 0);
  return number >= SIGRTMIN ? number : undefined;
}

/** Reads `15`, `TERM`, `sigterm`, `SIGRTMIN+3` or `SIGRTMAX-1`. */
export function signalNumber(signal: string | number): number {
  const number = lookUpSignal(String(signal).toUpperCase().replace(/^SIG/, ''));
  if (number && number <= SIGRTMAX) return number;
  const advice = `use a name such as SIGTERM, or a number from 1 to ${SIGRTMAX}`;
  throw new DavitError('InvalidArgument', `unknown signal ${JSON.stringify(signal)}; ${advice}`);
}

export function signalName(signal: number): string {
  const [name] = Object.entries(constants.signals).find(([, number]) => number === signal) ?? [];
  return name ?? (signal >= SIGRTMIN ? `SIGRTMIN+${signal - SIGRTMIN}` : `SIG${signal}`);
}

let boundingSet: string[] | undefined;

/** The bounding set: the most that any child can be given. */
export function ownCapabilities(): string[] {
  boundingSet ??= readBoundingSet();
  return [...boundingSet];
}

function readBoundingSet(): string[] {
  const [, hex = '0'] = /^CapBnd:\s*(\w+)/m.exec(readFileSync('/proc/self/status', 'latin1')) ?? [];
  const mask = BigInt(`0x${hex}`);
  return CAPABILITIES.filter((_name, bit) => (mask >> BigInt(bit)) & 1n).map((name) => `CAP_${name}`);
}

export function ownOomScoreAdj(): number {
  return Number(readFileSync('/proc/self/oom_score_adj', 'latin1'));
}
