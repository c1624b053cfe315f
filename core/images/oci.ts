// The documents of the OCI image specification, and Docker's equivalents.

export interface Platform {
  os: string;
  architecture: string;
  variant?: string;
}

export interface Descriptor {
  mediaType: string;
  digest: string;
  size: number;
  platform?: Platform;
  artifactType?: string;
  annotations?: Record<string, string>;
}

export interface Index {
  manifests: Descriptor[];
}

export interface Manifest {
  config: Descriptor;
  layers: Descriptor[];
}

export interface ImageConfig extends Partial<Platform> {
  created?: string;
  config?: {
    User?: string;
    Env?: string[];
    Entrypoint?: string[];
    Cmd?: string[];
    WorkingDir?: string;
    StopSignal?: string;
    Volumes?: Record<string, unknown>;
    Labels?: Record<string, string>;
  };
  rootfs: { type: string; diff_ids: string[] };
}

export const OCI_INDEX = 'application/vnd.oci.image.index.v1+json';
export const OCI_MANIFEST = 'application/vnd.oci.image.manifest.v1+json';
export const INDEX_TYPES: string[] = [OCI_INDEX, 'application/vnd.docker.distribution.manifest.list.v2+json'];
export const MANIFEST_TYPES: string[] = [
  OCI_MANIFEST,
  'application/vnd.docker.distribution.manifest.v2+json',
];
export const CONFIG_TYPES: string[] = [
  'application/vnd.oci.image.config.v1+json',
  'application/vnd.docker.container.image.v1+json',
  // What early Docker releases pushed.
  'application/octet-stream',
];

/** In bytes, for an index, a manifest or a config: they are held in memory. */
export const DOCUMENT_LIMIT: number = 4 * 1024 * 1024;
