import { pino } from 'pino';
import { containerdServices } from '../api/containerd/index.ts';
import { criServices } from '../api/cri/index.ts';
import { davitServices } from '../api/davit/index.ts';
import { pluginServices } from '../api/plugin.ts';
import { rootfsService } from '../api/rootfs.ts';
import { DavitError } from '../base/errors.ts';
import { VERSION } from '../base/package.ts';
import type { Paths } from '../base/paths.ts';
import { settlesWithin } from '../base/time.ts';
import { listenGrpc } from '../ttrpc/grpc-server.ts';
import { listenTtrpc } from '../ttrpc/server.ts';
import { loadConfig } from './config.ts';
import { releaseMemoryWhenIdle } from './idle-memory.ts';
import { claimPrefix } from './instance-lock.ts';
import { assemble } from './parts.ts';

const SHUTDOWN_LIMIT_MS = 10_000;

function shutdownSignal(): Promise<string> {
  return new Promise((resolve) => {
    for (const signal of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(signal, resolve);
  });
}

/** Serves until a signal, then ends the process. Containers go on running. */
export async function runDaemon(paths: Paths): Promise<never> {
  if (process.geteuid?.() !== 0)
    throw new DavitError('PermissionDenied', 'the daemon needs root; run it with sudo');
  process.umask(0o022);
  const config = await loadConfig(paths.configFile);
  claimPrefix(paths);
  const log = pino(
    {
      level: config.log_level,
      base: undefined,
      timestamp: pino.stdTimeFunctions.isoTime,
      formatters: { level: (level) => ({ level }) },
    },
    // A log on a full disk must not end the daemon.
    pino.destination({ fd: 2, sync: true }).on('error', () => {}),
  );
  process.on('unhandledRejection', (err) => log.error({ err }, 'a background task failed'));
  const stopping = shutdownSignal();

  // Bound first, so that a taken port stops the start before any plugin is launched.
  const metrics = config.metrics_address
    ? await (await import('../api/metrics/server.ts')).listenMetrics(config.metrics_address, log)
    : undefined;
  const parts = await assemble(paths, config, log);
  metrics?.serve(parts);
  const services = [
    ...criServices(parts),
    ...containerdServices(parts),
    ...davitServices(parts),
    ...pluginServices(parts),
    rootfsService(parts),
  ];
  // The gRPC socket comes last: its appearing is the sign that the daemon is ready.
  const servers = [await listenTtrpc(paths.ttrpcSocket, services), await listenGrpc(paths.socket, services)];
  log.info({ version: VERSION, socket: paths.socket }, 'ready');
  releaseMemoryWhenIdle();

  log.info({ signal: await stopping }, 'stopping');
  metrics?.close();
  const closing = Promise.all(servers.map((server) => server.close())).then(parts.close);
  // Whatever is cut short here, the next start finishes or rolls back.
  await settlesWithin(closing, SHUTDOWN_LIMIT_MS);
  process.exit(0);
}
