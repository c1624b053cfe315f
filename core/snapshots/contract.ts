export type { Info, Kind, Labels, Mount, Snapshotter, Usage } from '../services/snapshotter.ts';

/** Marks the scratch snapshots of an unpack. Whatever has it at start-up was left by a crash. */
export const UNPACK_LABEL = 'davit.dev/unpack';
