apiVersion: v1
kind: Pod
metadata:
  name: widget-user
spec:
  terminationGracePeriodSeconds: 0
  containers:
    - name: app
      image: busybox
      command: [sh, -c, "env; exec sleep 86400"]
      resources:
        limits:
          example.com/widget: 1
