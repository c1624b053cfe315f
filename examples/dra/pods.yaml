apiVersion: resource.k8s.io/v1
kind: ResourceClaimTemplate
metadata:
  name: large-gpu
spec:
  spec:
    devices:
      requests:
        - name: main
          exactly:
            deviceClassName: gpu
            selectors:
              - cel:
                  expression: device.capacity["gpu.example.com"].memory.isGreaterThan(quantity("40Gi"))
---
apiVersion: resource.k8s.io/v1
kind: ResourceClaim
metadata:
  name: small-gpu
spec:
  devices:
    requests:
      - name: main
        exactly:
          deviceClassName: gpu
          selectors:
            - cel:
                expression: device.attributes["gpu.example.com"].model == "small"
---
apiVersion: v1
kind: Pod
metadata:
  name: train
spec:
  terminationGracePeriodSeconds: 1
  resourceClaims:
    - { name: gpu, resourceClaimTemplateName: large-gpu }
  containers:
    - name: app
      image: IMAGE
      command:
        [sh, -c, "ls /dev/gpu*; cat /var/run/kubernetes.io/dra-device-attributes/*/*/*/*; exec sleep 3600"]
      resources:
        claims: [{ name: gpu }]
---
apiVersion: v1
kind: Pod
metadata:
  name: serve
spec:
  terminationGracePeriodSeconds: 1
  resourceClaims:
    - { name: gpu, resourceClaimName: small-gpu }
  containers:
    - name: app
      image: IMAGE
      command:
        [sh, -c, "ls /dev/gpu*; cat /var/run/kubernetes.io/dra-device-attributes/*/*/*/*; exec sleep 3600"]
      resources:
        claims: [{ name: gpu }]
