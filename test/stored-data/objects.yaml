apiVersion: v1
kind: ConfigMap
metadata: { name: settings }
data: { greeting: hello }
---
apiVersion: v1
kind: Secret
metadata: { name: settings }
stringData: { token: open-sesame }
---
apiVersion: resource.k8s.io/v1
kind: DeviceTaintRule
metadata: { name: repair }
spec:
  deviceSelector: { driver: gpu.example.com, device: gpu-0 }
  taint: { key: example.com/repair, effect: NoSchedule }
---
apiVersion: resource.k8s.io/v1
kind: ResourceClaimTemplate
metadata: { name: any-gpu }
spec:
  spec:
    devices:
      requests: [{ name: main, exactly: { deviceClassName: gpu } }]
---
apiVersion: v1
kind: Pod
metadata: { name: holder }
spec:
  terminationGracePeriodSeconds: 0
  resourceClaims: [{ name: gpu, resourceClaimTemplateName: any-gpu }]
  containers:
    - name: app
      image: IMAGE
      command:
        - sh
        - -c
        - >-
          echo >>/state/starts;
          echo $(cat /map/greeting) $(cat /secret/token) /dev/gpu* $WIDGETS $(wc -l </state/starts) starts;
          exec sleep 1000
      resources:
        claims: [{ name: gpu }]
        limits: { example.com/widget: 1 }
      volumeMounts:
        - { name: usr, mountPath: /usr, readOnly: true }
        - { name: map, mountPath: /map }
        - { name: secret, mountPath: /secret }
        - { name: state, mountPath: /state }
  volumes:
    - { name: usr, hostPath: { path: /usr } }
    - { name: map, configMap: { name: settings } }
    - { name: secret, secret: { secretName: settings } }
    - { name: state, emptyDir: {} }
---
apiVersion: v1
kind: Pod
metadata: { name: done }
spec:
  restartPolicy: Never
  hostNetwork: true
  containers:
    - name: app
      image: IMAGE
      command: [echo, finished]
      volumeMounts: [{ name: usr, mountPath: /usr, readOnly: true }]
  volumes: [{ name: usr, hostPath: { path: /usr } }]
