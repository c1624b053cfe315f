metadata: { name: pinned, namespace: default, uid: pinned }
annotations:
  numa.davit.dev/exclusive-cpus.worker: "1"
  numa.davit.dev/policy: single-numa-node
linux: {}
