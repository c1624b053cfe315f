apiVersion: v1
kind: Pod
metadata:
  name: tune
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
