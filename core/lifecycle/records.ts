// What the store holds for pods and containers. Part of the data format: add optional fields only.
import type { Resources } from '../base/oci-spec.ts';
import type { TraceStep } from '../host/contract.ts';
import type { Mount } from '../linux/mount.ts';
import type { ProcessId } from '../linux/process.ts';
import type { CgroupDriver } from './cgroups/systemd.ts';
import type { Attachment, NetworkConfig } from './network/networks.ts';

export interface PodRecord {
  id: string;
  /** `starting` is written before any side effect, so that recovery can take them back. */
  state: 'starting' | 'ready' | 'stopped';
  /** CRI's PodSandboxConfig, as protobuf. */
  config: Uint8Array;
  createdAt: bigint;
  /** Process ids mean nothing under another boot id. */
  bootId: string;
  runtimeHandler: string;
  runtimePath: string;
  /** cgroupfs when absent. */
  cgroupDriver?: CgroupDriver;
  /** The categories that set the pod apart under SELinux, chosen for its first container. */
  selinuxLevel?: string;
  /** Present from before CNI ADD until after DEL. */
  network?: { config: NetworkConfig; attachment?: Attachment };
  init?: ProcessId;
  /** A stop has begun, and the next daemon is to finish it. */
  stopping?: boolean;
  /** Set on a pod that lives and ends with its one container. */
  standalone?: { autoRemove: boolean };
}

export interface Exit {
  code: number;
  finishedAt: bigint;
  reason: 'Completed' | 'Error' | 'OOMKilled' | 'StartError' | 'Evicted' | 'Unknown';
  message: string;
}

export interface StoredStep extends TraceStep {
  /** Set on the steps of an update. Among those, an empty `plugin` stands for the client. */
  updatedAt?: bigint;
}

export interface ImageVolume {
  /** Its place among the mounts of the container's config. */
  index: number;
  imageId: string;
  /** Relative to the image's root, with no link in it. */
  subPath: string;
}

/** Paths of a client's FIFOs; empty for a stream that it does not want. */
export interface Stdio {
  stdin: string;
  stdout: string;
  stderr: string;
  terminal: boolean;
}

/** What a client of containerd's API brought in place of an image. The snapshot stays the client's to remove. */
export interface Supplied {
  /** None when the spec names a folder as its root. */
  rootfs: Mount[];
  snapshotKey: string;
  stdio: Stdio;
}

export interface ContainerRecord {
  id: string;
  podId: string;
  /** `creating` is written before any side effect, so that recovery can take them back. */
  state: 'creating' | 'created' | 'running' | 'exited';
  /** CRI's ContainerConfig, as protobuf. */
  config: Uint8Array;
  createdAt: bigint;
  startedAt?: bigint;
  /** Set from before the freeze until after the thaw. Means nothing unless the state is `running`. */
  paused?: true;
  exit?: Exit;
  /** A removal has begun, and the next daemon is to finish it. */
  removing?: boolean;
  image: { id: string; name: string; ref: string };
  snapshotter: string;
  supplied?: Supplied;
  imageVolumes?: ImageVolume[];
  stopSignal: number;
  /** Empty when output is not kept. */
  logPath: string;
  user?: { uid: number; gid: number; additionalGids?: number[] };
  resources?: Resources;
  process?: ProcessId;
  monitor?: ProcessId;
  needs: string[];
  trace: StoredStep[];
}
