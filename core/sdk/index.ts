// `davit/sdk`: what plugin authors import. Whatever is exported here is kept for ever.
export { parseJsonDocument, parseYaml, parseYamlDocuments } from '../base/documents.ts';
export { type Code, DavitError } from '../base/errors.ts';
export { stringifyJson } from '../base/json.ts';
export { formatQuantity, parseQuantity } from '../base/quantity.ts';
export { checkSchema } from '../base/schema.ts';
export { readTextFile } from '../base/text.ts';
export { scopedAnnotation } from '../nri/annotations.ts';
export type {
  Info as SnapshotInfo,
  Mount as SnapshotMount,
  Snapshotter,
  Usage as SnapshotUsage,
} from '../services/snapshotter.ts';
export type { Adjust } from './adjust.ts';
export { adjustSpec } from './adjust-spec.ts';
export { type CriClient, connectCri } from './cri.ts';
export { requireFormat } from './data-format.ts';
export { connectGrpc, serveGrpc } from './grpc.ts';
export {
  type Container,
  type ContainerEvent,
  type CreateContainerEvent,
  definePlugin,
  type Plugin,
  type PluginEvent,
  type Pod,
  type PodEvent,
  type Resources,
  type Runtime,
} from './plugin.ts';
export { prefixed } from './prefixed.ts';
export { defineCommand, type KindDefinition, type KindObject } from './provides/definition.ts';
export { queryPlugin } from './provides/queries.ts';
export { withRootfs } from './rootfs.ts';
export { runPlugin } from './run.ts';
export { defineStdinPlugin, runStdinPlugin, type StdinEvent, type StdinPlugin } from './stdin.ts';
