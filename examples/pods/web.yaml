apiVersion: v1
kind: ConfigMap
metadata:
  name: site
data:
  greeting: hello
---
apiVersion: v1
kind: Secret
metadata:
  name: site
stringData:
  token: open-sesame
---
apiVersion: v1
kind: Pod
metadata:
  name: web
spec:
  terminationGracePeriodSeconds: 5
  initContainers:
    - name: render
      image: busybox:latest
      command: [sh, -c, 'echo "$(cat /site/greeting) from $(hostname)" > /www/index.html']
      volumeMounts:
        - { name: site, mountPath: /site }
        - { name: www, mountPath: /www }
  containers:
    - name: httpd
      image: busybox:latest
      command: [sh, -c, "trap exit TERM; httpd -p 8080 -h /www; echo serving; sleep 86400 & wait"]
      env:
        - name: TOKEN
          valueFrom:
            secretKeyRef: { name: site, key: token }
      ports:
        - containerPort: 8080
      resources:
        requests: { cpu: 100m, memory: 32Mi }
      volumeMounts:
        - { name: www, mountPath: /www, readOnly: true }
  volumes:
    - name: site
      configMap: { name: site }
    - name: www
      emptyDir: {}
