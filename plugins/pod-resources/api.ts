// kubelet's PodResources protocol, v1, less the fields that are never set here.
export const LISTER: { proto: string; service: string } = {
  service: 'v1.PodResourcesLister',
  proto: `
syntax = "proto3";
package v1;

service PodResourcesLister {
  rpc List(Nothing) returns (Pods);
  rpc Get(PodName) returns (OnePod);
  rpc GetAllocatableResources(Nothing) returns (Allocatable);
}

message Nothing {}
message PodName { string name = 1; string namespace = 2; }
message Pods { repeated Pod pods = 1; }
message OnePod { Pod pod = 1; }
message Allocatable { repeated Devices devices = 1; repeated int64 cpus = 2; }

message Pod { string name = 1; string namespace = 2; repeated Container containers = 3; }
message Container {
  string name = 1;
  repeated Devices devices = 2;
  repeated int64 cpus = 3;
  repeated Claim claims = 5;
}

message Devices { string resource = 1; repeated string ids = 2; Topology topology = 3; }
message Topology { repeated Node nodes = 1; }
message Node { int64 id = 1; }

message Claim { string name = 2; string namespace = 3; repeated Claimed devices = 4; }
message Claimed {
  repeated CdiDevice cdi_devices = 1;
  string driver = 2;
  string pool = 3;
  string device = 4;
  optional string share_id = 5;
}
message CdiDevice { string name = 1; }
`,
};

export interface Devices {
  resource: string;
  ids: string[];
  topology?: { nodes: { id: number }[] };
}

export interface Claim {
  name: string;
  namespace: string;
  devices: {
    cdiDevices: { name: string }[];
    driver: string;
    pool: string;
    device: string;
    shareId?: string;
  }[];
}

export interface ContainerResources {
  name: string;
  devices: Devices[];
  cpus: number[];
  claims: Claim[];
}

export interface PodName {
  name: string;
  namespace: string;
}

export interface PodResources extends PodName {
  containers: ContainerResources[];
}
