// kubelet's device plugin protocol, v1beta1.
const proto = `
syntax = "proto3";
package v1beta1;

service Registration {
  rpc Register(Announcement) returns (Nothing);
}
service DevicePlugin {
  rpc GetDevicePluginOptions(Nothing) returns (Options);
  rpc ListAndWatch(Nothing) returns (stream DeviceList);
  rpc GetPreferredAllocation(Choices) returns (IdLists);
  rpc Allocate(IdLists) returns (Grants);
  rpc PreStartContainer(Ids) returns (Nothing);
}

message Nothing {}
message Announcement { string version = 1; string endpoint = 2; string resource_name = 3; }
message Options { bool needs_pre_start = 1; bool has_preferences = 2; }

message DeviceList { repeated Device devices = 1; }
message Device { string id = 1; string health = 2; Topology topology = 3; }
message Topology { repeated Node nodes = 1; }
message Node { int64 id = 1; }

message Ids { repeated string ids = 1; }
message IdLists { repeated Ids containers = 1; }
message Choice { repeated string available = 1; repeated string required = 2; int32 count = 3; }
message Choices { repeated Choice containers = 1; }

message Grants { repeated Grant containers = 1; }
message Grant {
  map<string, string> env = 1;
  repeated Mount mounts = 2;
  repeated DeviceNode devices = 3;
  map<string, string> annotations = 4;
  repeated CdiDevice cdi_devices = 5;
}
message Mount { string container_path = 1; string host_path = 2; bool read_only = 3; }
message DeviceNode { string container_path = 1; string host_path = 2; string permissions = 3; }
message CdiDevice { string name = 1; }
`;

type Definition = { proto: string; service: string };
export const REGISTRATION: Definition = { proto, service: 'v1beta1.Registration' };
export const DEVICE_PLUGIN: Definition = { proto, service: 'v1beta1.DevicePlugin' };

export interface Announcement {
  version: string;
  endpoint: string;
  resourceName: string;
}

export interface Options {
  needsPreStart: boolean;
  hasPreferences: boolean;
}

export interface Choice {
  available: string[];
  required: string[];
  count: number;
}

export interface DeviceNode {
  containerPath: string;
  hostPath: string;
  permissions: string;
}

/** What Allocate says that one container must get. */
export interface Grant {
  env: Record<string, string>;
  mounts: { containerPath: string; hostPath: string; readOnly: boolean }[];
  devices: DeviceNode[];
  annotations: Record<string, string>;
  cdiDevices: { name: string }[];
}

type Ids = { ids: string[] };
type Listed = { id: string; health: string; topology: { nodes: { id: bigint }[] } | null };
type Limits = { timeoutMs?: number; signal?: AbortSignal };

export interface DevicePluginCalls {
  getDevicePluginOptions(request: object, limits: Limits): Promise<Options>;
  listAndWatch(request: object, limits: Limits): AsyncIterable<{ devices: Listed[] }>;
  getPreferredAllocation(request: { containers: Choice[] }, limits: Limits): Promise<{ containers: Ids[] }>;
  allocate(request: { containers: Ids[] }, limits: Limits): Promise<{ containers: Grant[] }>;
  preStartContainer(request: Ids, limits: Limits): Promise<unknown>;
}
