export type { Info, Kind, Labels, Mount, Snapshotter, Usage } from '../services/snapshotter.ts';

/** Marks the scratch snapshots of an unpack. Whatever has it at start-up was left by a crash. */
export const UNPACK_LABEL = 'davit.dev/unpack';

/** Marks an active snapshot or view that a client made. Unlike the daemon's own, it goes once nothing holds it. */
export const CLIENT_LABEL = 'davit.dev/client';
