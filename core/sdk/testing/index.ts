// `davit/testing`: a plugin host in memory. Whatever is exported here is kept for ever.
export type {
  ContainerOptions,
  LoadOptions,
  PodOptions,
  Spec,
  TestContainer,
  TestHost,
  TestPlugin,
  TestPod,
} from './contract.ts';
export { createTestHost } from './host.ts';
