metadata: { name: netdev-example, namespace: default, uid: netdev-example }
log_directory: /tmp
annotations:
  netdevices.nri.containerd.io: |
    - name: lent0
      new_name: net1
      address: 192.0.2.10
      prefix: 24
      mtu: 1400
linux: {}
