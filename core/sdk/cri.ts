import type { ImageService, RuntimeService } from '../../proto/gen/cri.ts';
import { resolvePaths } from '../base/paths.ts';
import { dialDaemon } from '../terminal/dial.ts';
import type { Client } from '../ttrpc/service.ts';

/** CRI's calls and fields in camel case, with 64-bit values as `bigint` and enums as numbers. */
export interface CriClient {
  runtime: Client<typeof RuntimeService>;
  images: Client<typeof ImageService>;
  close(): void;
}

/**
 * Connects to the daemon's CRI. Rejects with Unavailable while it is not listening, and does not reconnect.
 * A stream that is not read delays the connection's other calls.
 */
export async function connectCri(): Promise<CriClient> {
  const { ImageService, RuntimeService } = await import('../../proto/gen/cri.ts');
  const daemon = await dialDaemon(resolvePaths());
  return {
    runtime: daemon.service(RuntimeService),
    images: daemon.service(ImageService),
    close: () => daemon.close(),
  };
}
