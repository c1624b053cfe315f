# Two made-up accelerators. Files that any Linux host has stand in for the hardware.
cdiVersion: "0.7.0"
kind: example.com/accel
annotations:
  example.com/model: mark-2
devices:
  - name: "0"
    annotations:
      example.com/memory: 16Gi
    containerEdits:
      deviceNodes:
        - { path: /dev/accel0, hostPath: /dev/zero }
  - name: "1"
    annotations:
      example.com/memory: 32Gi
    containerEdits:
      deviceNodes:
        - { path: /dev/accel1, hostPath: /dev/zero }
# Applied once, whichever of the devices are asked for.
containerEdits:
  env:
    - ACCEL_DRIVER=1.0
  deviceNodes:
    # Anyone may write by its mode, so only the cgroup refuses. These are the numbers of /dev/fuse.
    - { path: /dev/accelctl, type: c, major: 10, minor: 229, fileMode: 0666, permissions: r }
  mounts:
    - { hostPath: /etc/os-release, containerPath: /opt/accel/host-release, options: [bind, ro] }
  hooks:
    - hookName: startContainer
      path: /bin/sh
      args: [sh, -c, echo ready >/tmp/accel-state]
  additionalGids: [44]
