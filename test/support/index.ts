export * from './cri.ts';
export * from './daemon.ts';
export * from './fixture.ts';
export * from './images.ts';
export * from './leftovers.ts';
export * from './process.ts';
export * from './registry.ts';
export * from './tools.ts';
