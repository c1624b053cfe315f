// The machine that writes the stored data, and the one that reads it. Records hold paths, so both use the same.
import { execFileSync, spawn } from 'node:child_process';
import { mkdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { Daemon, withPatience } from '../support/daemon.ts';
import { checkout, scratch, tool } from '../support/tools.ts';

const DISK = '/run/stored';
const PREFIX = `${DISK}/node`;
export const DATA_FOLDER = `${PREFIX}/var/lib/davit`;
const WIDGET = 'example.com/widget';
export const example = (name: string): string => readFileSync(join(checkout, 'examples', name), 'utf8');

/** The images hold no programs, which keeps the dump small. Containers borrow the host's. */
export const BORROW = ['-v', '/usr:/usr:ro'];

/** Gives a daemon that has not started yet. */
export function setUpHost(): Daemon {
  mkdirSync(DISK);
  execFileSync('mount', ['--bind', scratch(), DISK]);
  execFileSync('hostname', ['node']);
  const files = {
    'bin/runc': '#!/bin/sh\nPATH=/usr/local/sbin:/usr/sbin:/usr/bin exec runc "$@"\n',
    'etc/cdi/gpu.yaml': example('dra/cdi.yaml'),
    'etc/nri/conf.d/blockfile.conf': 'scratch_size_mib: 8\n',
    'etc/nri/plugins.d/device-plugins.toml': 'enabled = true\n',
  };
  return new Daemon(withPatience({ prefix: PREFIX, files, config: `oci_runtime = "${PREFIX}/bin/runc"` }));
}

/** Starts a kubelet device plugin with these healthy devices. It ends with the machine. */
export function offerWidgets(daemon: Daemon, ids: string[]): void {
  const devices = ids.map((ID) => ({ ID, health: 'Healthy' }));
  const script = daemon.write('widgets.json', JSON.stringify({ devices, grant: {} }));
  const folder = daemon.path('var/lib/kubelet/device-plugins');
  mkdirSync(folder, { recursive: true });
  spawn(tool('kubelet-peer'), ['plugin', folder, WIDGET, script], { stdio: 'ignore' }).unref();
}
