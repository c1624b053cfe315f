// What both ends of an NRI connection must agree on.
export const NRI_VERSION = 'v0.12.3';

/** The multiplexer's ids for the plugin's service and the runtime's. */
export const PLUGIN_STREAM = 1;
export const RUNTIME_STREAM = 2;

/** What an NRI 0.1 plugin is run for. */
export const STDIN_STATES = ['create', 'update', 'pause', 'resume', 'delete'] as const;
export type StdinState = (typeof STDIN_STATES)[number];
