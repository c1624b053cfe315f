import { join, resolve } from 'node:path';

/** Every default path. Nothing else in the core spells one out. */
export interface Paths {
  /** Absolute; `/` when there is none. */
  prefix: string;
  /** gRPC: CRI and the containerd API. */
  socket: string;
  /** The same services over ttrpc, which is what the CLI speaks. */
  ttrpcSocket: string;
  configFile: string;
  certsDir: string;
  cniConfigDir: string;
  /** Stored data. */
  dataDir: string;
  /** Runtime state, gone after a reboot. */
  stateDir: string;
  nriSocket: string;
  nriBinDirs: string[];
  nriConfigDir: string;
}

export function resolvePaths(prefix: string | undefined = process.env.DAVIT_PREFIX): Paths {
  const root = resolve(prefix || '/');
  return {
    prefix: root,
    socket: join(root, 'run/davit/davit.sock'),
    ttrpcSocket: join(root, 'run/davit/davit.sock.ttrpc'),
    configFile: join(root, 'etc/davit/config.toml'),
    certsDir: join(root, 'etc/davit/certs.d'),
    cniConfigDir: join(root, 'etc/cni/net.d'),
    dataDir: join(root, 'var/lib/davit'),
    stateDir: join(root, 'run/davit'),
    nriSocket: join(root, 'var/run/nri/nri.sock'),
    nriBinDirs: [join(root, 'opt/nri/bin'), join(root, 'opt/nri/plugins')],
    nriConfigDir: join(root, 'etc/nri'),
  };
}
