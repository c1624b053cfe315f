// The objects of resource.k8s.io/v1, as JSON.

/** Such as "80Gi" or "500m". YAML lets users leave out the quotes around a plain number. */
export type Quantity = string | number;

export interface ObjectMeta {
  name: string;
  namespace?: string;
  uid?: string;
  generation?: number;
  resourceVersion?: string;
  creationTimestamp?: string;
  deletionTimestamp?: string;
  labels?: Record<string, string>;
  annotations?: Record<string, string>;
  ownerReferences?: { apiVersion: string; kind: string; name: string; uid: string; controller?: boolean }[];
}

interface Resource<Spec> {
  apiVersion?: string;
  kind?: string;
  metadata: ObjectMeta;
  spec: Spec;
}

export interface Condition {
  type: string;
  status: 'True' | 'False' | 'Unknown';
  observedGeneration?: number;
  lastTransitionTime?: string;
  reason?: string;
  message?: string;
}

export interface NodeSelectorRequirement {
  key: string;
  operator: 'In' | 'NotIn' | 'Exists' | 'DoesNotExist' | 'Gt' | 'Lt';
  values?: string[];
}

export interface NodeSelectorTerm {
  matchExpressions?: NodeSelectorRequirement[];
  matchFields?: NodeSelectorRequirement[];
}

export interface NodeSelector {
  nodeSelectorTerms: NodeSelectorTerm[];
}

/** Which nodes reach a slice or a device. At most one field is set. */
export interface NodeSelection {
  nodeName?: string;
  nodeSelector?: NodeSelector;
  allNodes?: boolean;
}

export type ResourceSlice = Resource<ResourceSliceSpec>;

export interface ResourceSliceSpec extends NodeSelection {
  driver: string;
  pool: { name: string; generation?: number; resourceSliceCount: number };
  perDeviceNodeSelection?: boolean;
  devices?: Device[];
  sharedCounters?: CounterSet[];
  partitionTypeAttribute?: string;
  skipNodeOperations?: string[];
}

export type Counters = Record<string, { value: Quantity }>;

export interface CounterSet {
  name: string;
  counters?: Counters;
}

export interface DeviceCounterConsumption {
  counterSet: string;
  counters?: Counters;
  compatibilityGroups?: string[];
}

export interface Device extends NodeSelection {
  name: string;
  attributes?: Record<string, DeviceAttribute>;
  capacity?: Record<string, DeviceCapacity>;
  consumesCounters?: DeviceCounterConsumption[];
  taints?: DeviceTaint[];
  bindsToNode?: boolean;
  bindingConditions?: string[];
  bindingFailureConditions?: string[];
  allowMultipleAllocations?: boolean;
  nodeAllocatableResources?: Record<string, NodeAllocatableResource>;
}

export interface NodeAllocatableResource {
  mapping?: { capacityKey?: string; capacityMultiplier?: Quantity; deviceMultiplier?: Quantity };
  overhead?: { perPod?: Quantity; perContainer?: Quantity };
}

/** Exactly one field is set. */
export interface DeviceAttribute {
  int?: number;
  bool?: boolean;
  string?: string;
  version?: string;
  ints?: number[];
  bools?: boolean[];
  strings?: string[];
  versions?: string[];
}

export interface DeviceCapacity {
  value: Quantity;
  requestPolicy?: CapacityRequestPolicy;
}

export interface CapacityRequestPolicy {
  default?: Quantity;
  validValues?: Quantity[];
  validRange?: { min?: Quantity; max?: Quantity; step?: Quantity };
}

export type DeviceTaintEffect = 'None' | 'NoSchedule' | 'NoExecute';

export interface DeviceTaint {
  key: string;
  value?: string;
  effect: DeviceTaintEffect;
  timeAdded?: string;
}

export interface DeviceToleration {
  key?: string;
  operator?: 'Exists' | 'Equal';
  value?: string;
  effect?: DeviceTaintEffect;
  tolerationSeconds?: number;
}

export interface DeviceTaintRule
  extends Resource<{
    deviceSelector?: { driver?: string; pool?: string; device?: string };
    taint: DeviceTaint;
  }> {
  status?: { conditions?: Condition[] };
}

export interface DeviceSelector {
  cel?: { expression: string };
}

export interface DeviceConfiguration {
  opaque?: { driver: string; parameters: unknown };
}

export type DeviceClass = Resource<{
  selectors?: DeviceSelector[];
  config?: DeviceConfiguration[];
  extendedResourceName?: string;
}>;

export const MAX_DEVICES_PER_CLAIM = 32;

export interface ResourceClaim extends Resource<ResourceClaimSpec> {
  status?: ResourceClaimStatus;
}

export type ResourceClaimTemplate = Resource<{
  metadata?: Pick<ObjectMeta, 'labels' | 'annotations'>;
  spec: ResourceClaimSpec;
}>;

export interface ResourceClaimSpec {
  devices?: {
    requests?: DeviceRequest[];
    constraints?: DeviceConstraint[];
    config?: DeviceClaimConfiguration[];
  };
}

export interface DeviceRequest {
  name: string;
  exactly?: ExactDeviceRequest;
  firstAvailable?: DeviceSubRequest[];
}

export interface ExactDeviceRequest {
  deviceClassName: string;
  selectors?: DeviceSelector[];
  allocationMode?: 'ExactCount' | 'All';
  count?: number;
  adminAccess?: boolean;
  tolerations?: DeviceToleration[];
  capacity?: { requests?: Record<string, Quantity> };
  derivedAttributes?: { name: string; expression: string }[];
}

export interface DeviceSubRequest extends Omit<ExactDeviceRequest, 'adminAccess'> {
  name: string;
}

export interface DeviceConstraint {
  requests?: string[];
  matchAttribute?: string;
  distinctAttribute?: string;
}

export interface DeviceClaimConfiguration extends DeviceConfiguration {
  requests?: string[];
}

export interface ResourceClaimStatus {
  allocation?: AllocationResult;
  reservedFor?: ResourceClaimConsumerReference[];
  devices?: AllocatedDeviceStatus[];
}

export interface ResourceClaimConsumerReference {
  apiGroup?: string;
  resource: string;
  name: string;
  uid: string;
}

export interface AllocationResult {
  devices: { results: DeviceRequestAllocationResult[]; config?: DeviceAllocationConfiguration[] };
  nodeSelector?: NodeSelector;
  allocationTimestamp?: string;
}

export interface DeviceRequestAllocationResult {
  /** REQUEST, or REQUEST/SUBREQUEST. */
  request: string;
  driver: string;
  pool: string;
  device: string;
  adminAccess?: boolean;
  tolerations?: DeviceToleration[];
  bindingConditions?: string[];
  bindingFailureConditions?: string[];
  shareID?: string;
  consumedCapacity?: Record<string, Quantity>;
  skipNodeOperations?: string[];
}

export interface DeviceAllocationConfiguration extends DeviceClaimConfiguration {
  source: 'FromClass' | 'FromClaim';
}

export interface AllocatedDeviceStatus {
  driver: string;
  pool: string;
  device: string;
  shareID?: string;
  conditions?: Condition[];
  data?: unknown;
  networkData?: NetworkDeviceData;
}

export interface NetworkDeviceData {
  interfaceName?: string;
  ips?: string[];
  hardwareAddress?: string;
}
