// The pinned containerd, for comparing davit with it and for running davit's plugins under it.
import { dirname } from 'node:path';
import { stringify } from 'smol-toml';
import { addProgram, layer } from './images.ts';
import { eventually, ok } from './process.ts';
import type { Registry } from './registry.ts';
import { type RuntimeOptions, RuntimeProcess } from './runtime-process.ts';
import { tool } from './tools.ts';

type Table = Record<string, unknown>;

export interface ContainerdOptions extends RuntimeOptions {
  /** Receives the stand-in for the pause image. */
  registry: Registry;
  /** Merged into config.toml, table by table. */
  config?: Table;
  /** The `proxy_plugins` table: name to `{ type, address }`. */
  proxyPlugins?: Record<string, Table>;
  /** The OCI runtime's path, if not the runc on PATH. */
  runc?: string;
}

const PAUSE = 'pause:stand-in';

function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function merged(base: Table, change: Table): Table {
  const changed = Object.entries(change).map(([key, value]) => {
    const old = base[key];
    return [key, isTable(old) && isTable(value) ? merged(old, value) : value];
  });
  return { ...base, ...Object.fromEntries(changed) };
}

/** Its NRI and CNI folders are where davit has them under a prefix, so `files` and `plugins` suit both. */
export class Containerd extends RuntimeProcess {
  readonly socket: string = this.path('run/containerd/containerd.sock');

  constructor(options: ContainerdOptions) {
    // After a restart containerd looks for its shim on PATH, whatever `runtime_path` says.
    const PATH = `${dirname(tool('containerd-shim-runc-v2'))}:${options.env?.PATH ?? process.env.PATH}`;
    super({ ...options, env: { ...options.env, PATH } });
    this.write('etc/containerd/config.toml', stringify(merged(this.#config(options), options.config ?? {})));
    if (!Object.keys(options.files ?? {}).some((path) => path.startsWith('etc/cni/net.d/'))) {
      this.write('etc/cni/net.d/10-bridge.conflist', JSON.stringify(this.#network()));
    }
  }

  protected commandLine(): [string, ...string[]] {
    return [tool('containerd'), '--config', this.path('etc/containerd/config.toml')];
  }

  /** The socket opens before CRI has recovered its pods, so this waits for CRI too. */
  override async start(): Promise<void> {
    await super.start();
    await eventually(() => ok(this.crictl(['pods']))).catch((cause) => {
      throw new Error(`containerd does not serve CRI\n${this.log()}`, { cause });
    });
  }

  #config({ registry, proxyPlugins = {}, runc = 'runc' }: ContainerdOptions): Table {
    const hosts = this.path('etc/containerd/certs.d');
    const runtime = {
      runtime_type: 'io.containerd.runc.v2',
      options: { BinaryName: runc, Root: this.path('run/runc') },
    };
    return {
      version: 4,
      root: this.path('var/lib/containerd'),
      state: this.path('run/containerd'),
      // The default reads the host's /etc/containerd/conf.d.
      imports: [],
      proxy_plugins: proxyPlugins,
      // By default containerd gives a shim a few seconds, and takes a slower one for dead.
      timeouts: Object.fromEntries(
        ['shim.load', 'shim.cleanup', 'shim.shutdown', 'task.state'].map((name) => [
          `io.containerd.timeout.${name}`,
          '60s',
        ]),
      ),
      plugins: {
        'io.containerd.server.v1.grpc': { address: this.socket },
        'io.containerd.server.v1.ttrpc': { address: `${this.socket}.ttrpc` },
        'io.containerd.shim.v1.manager': { socket_dir: this.path('run/s') },
        'io.containerd.internal.v1.opt': { path: this.path('opt/containerd') },
        'io.containerd.image-verifier.v1.bindir': { bin_dir: this.path('opt/containerd/verifiers') },
        'io.containerd.transfer.v1.local': { config_path: hosts },
        'io.containerd.cri.v1.images': {
          pinned_images: { sandbox: `${registry.host}/${PAUSE}` },
          registry: { config_path: hosts },
        },
        'io.containerd.cri.v1.runtime': {
          // Root may lack CAP_SYS_RESOURCE, and then cannot lower a score.
          restrict_oom_score_adj: true,
          netns_mounts_under_state_dir: true,
          cdi_spec_dirs: [this.path('etc/cdi'), this.path('var/run/cdi')],
          cni: { bin_dirs: ['/opt/cni/bin', '/usr/lib/cni'], conf_dir: this.path('etc/cni/net.d') },
          containerd: { runtimes: { runc: runtime } },
        },
        'io.containerd.nri.v1.nri': {
          socket_path: this.nriSocket,
          plugin_path: this.path('opt/nri/bin'),
          plugin_config_path: this.path('etc/nri/conf.d'),
          // containerd drops a late plugin for good, which a busy machine must not bring about.
          plugin_registration_timeout: '60s',
          plugin_request_timeout: '60s',
        },
      },
    };
  }

  #network(): Table {
    const ipam = {
      type: 'host-local',
      dataDir: this.path('var/lib/cni/networks'),
      ranges: [[{ subnet: '10.213.0.0/16' }]],
      routes: [{ dst: '0.0.0.0/0' }],
    };
    return {
      cniVersion: '1.0.0',
      name: 'containerd',
      plugins: [
        { type: 'bridge', bridge: 'containerd0', isGateway: true, ipam },
        { type: 'portmap', capabilities: { portMappings: true } },
      ],
    };
  }
}

/** Starts containerd with CRI and NRI on and its pause image pulled. The caller stops it. */
export async function startContainerd(options: ContainerdOptions): Promise<Containerd> {
  const containerd = new Containerd(options);
  const layers = [layer((root) => addProgram(root, '/usr/bin/catatonit', '/pause'))];
  const [pause] = await Promise.all([
    options.registry.push(PAUSE, { layers, config: { Entrypoint: ['/pause', '-P'] } }),
    containerd.start(),
  ]);
  await ok(containerd.crictl(['pull', pause]));
  return containerd;
}
