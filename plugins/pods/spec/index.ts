// Checks Pods, ConfigMaps and Secrets, and turns pods into CRI requests.
export { containerConfig, sandboxConfig } from './configs.ts';
export { type Container, isExtendedResource } from './container-fields.ts';
export { type ConfigMap, checkConfigMap, checkSecret, type DataObject, type Secret } from './data-objects.ts';
export { checkPod, containersOf, type Pod } from './pod.ts';
export { type Amounts, qosOf, requestsOf } from './resources.ts';
export type { Sources } from './sources.ts';
