// A daemon with a CRI client, and a quick view of its plugins.
import { after } from 'node:test';
import { dialTtrpc } from '../../core/ttrpc/client.ts';
import { NamespaceMode } from '../../proto/gen/cri.ts';
import { PluginsService } from '../../proto/gen/davit.ts';
import { criClient } from './cri-client.ts';
import type { DaemonOptions } from './daemon.ts';
import { fixture } from './fixture.ts';
import { eventually } from './process.ts';
import { scratch } from './tools.ts';

export async function supervised(options?: DaemonOptions) {
  const { daemon, image } = await fixture(options);
  const cri = await criClient(daemon, image);
  const connection = await dialTtrpc(`${daemon.socket}.ttrpc`);
  after(() => {
    cri.close();
    connection.close();
  });

  async function status(name) {
    let found;
    for await (const row of connection.service(PluginsService).list({})) if (row.name === name) found ??= row;
    return found;
  }

  /** Waits for a plugin's row to pass `check`, and gives it. */
  function until(name, check) {
    return eventually(async () => {
      const row = await status(name);
      if (!row || !check(row)) throw new Error(`${name} is ${row?.state}: ${row?.lastError}`);
      return row;
    });
  }

  /** On the host's network, which saves the CNI calls. */
  function runPod(config = {}) {
    const linux = { securityContext: { namespaceOptions: { network: NamespaceMode.NODE } } };
    return cri.runPod({ logDirectory: scratch(), linux, ...config });
  }

  return { daemon, image, cri, status, until, runPod };
}
