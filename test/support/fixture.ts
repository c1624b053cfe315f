import { after, afterEach } from 'node:test';
import { Daemon, type DaemonOptions, withPatience } from './daemon.ts';
import { busybox } from './images.ts';
import { type Registry, startRegistry } from './registry.ts';

export interface Fixture {
  daemon: Daemon;
  registry: Registry;
  /** The reference of busybox in the registry. It is not pulled yet. */
  image: string;
}

/**
 * A registry holding busybox, and a running daemon. Await it at the top of a test file; both are stopped
 * after the file's last test. With DAVIT_TEST_LOG set, each test is followed by the daemon's log for it.
 */
export async function fixture(options?: DaemonOptions): Promise<Fixture> {
  const daemon = new Daemon(withPatience(options));
  const [registry] = await Promise.all([startRegistry(), daemon.start()]);
  const image = await registry.push('busybox:latest', busybox());
  let shown = 0;
  if (process.env.DAVIT_TEST_LOG) {
    afterEach(() => {
      const log = daemon.log();
      console.log(log.slice(shown));
      shown = log.length;
    });
  }
  after(() => Promise.all([daemon.stop(), registry.stop()]));
  return { daemon, registry, image };
}
