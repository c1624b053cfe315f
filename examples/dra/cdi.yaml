# What each GPU brings into a container. /dev/zero stands in for the hardware.
cdiVersion: "0.5.0"
kind: gpu.example.com/device
devices:
  - name: gpu-0
    containerEdits:
      deviceNodes: [{ path: /dev/gpu0, hostPath: /dev/zero }]
  - name: gpu-1
    containerEdits:
      deviceNodes: [{ path: /dev/gpu1, hostPath: /dev/zero }]
