# A made-up accelerator, described in the Container Device Interface format.
# The host's /dev/zero stands in for the hardware.
cdiVersion: "0.6.0"
kind: example.com/accel
devices:
  - name: "0"
    containerEdits:
      deviceNodes:
        - path: /dev/accel0
          hostPath: /dev/zero
      env:
        - ACCEL_VISIBLE=0
