apiVersion: resource.k8s.io/v1
kind: ResourceSlice
metadata:
  name: gpus
spec:
  driver: gpu.example.com
  allNodes: true
  pool: { name: box, generation: 1, resourceSliceCount: 1 }
  devices:
    - name: gpu-0
      attributes:
        model: { string: small }
      capacity:
        memory: { value: 16Gi }
    - name: gpu-1
      attributes:
        model: { string: large }
      capacity:
        memory: { value: 80Gi }
---
apiVersion: resource.k8s.io/v1
kind: DeviceClass
metadata:
  name: gpu
spec:
  selectors:
    - cel: { expression: device.driver == "gpu.example.com" }
