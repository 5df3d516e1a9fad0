# The example contract, and a Job that joins the nodes to mychannel and defines the contract there.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: Service
    metadata: { name: assets, labels: &assets { app.kubernetes.io/name: assets } }
    spec: { selector: *assets, ports: [{ name: grpc, port: 9999 }] }

  - apiVersion: apps/v1
    kind: Deployment
    metadata: { name: assets, labels: *assets }
    spec:
      selector: { matchLabels: *assets }
      template:
        metadata: { labels: *assets }
        spec: &pod
          automountServiceAccountToken: false
          enableServiceLinks: false
          # As process 1, the shim does not end at SIGTERM. It keeps nothing.
          terminationGracePeriodSeconds: 1
          securityContext:
            runAsNonRoot: true
            fsGroup: 1000
            seccompProfile: { type: RuntimeDefault }
          containers:
            - &container
              name: tools
              image: ledgerd-tools
              imagePullPolicy: IfNotPresent
              command: [/opt/ledgerd/deploy/network/contract.sh, '0.0.0.0:9999']
              workingDir: /var/hyperledger/shared
              resources: { requests: { cpu: 100m, memory: 128Mi }, limits: { memory: 512Mi } }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts: [{ name: package, mountPath: /var/hyperledger/shared }]
          volumes: [{ name: package, secret: { secretName: assets } }]

  - apiVersion: batch/v1
    kind: Job
    metadata: { name: join }
    spec:
      template:
        spec:
          <<: *pod
          restartPolicy: OnFailure
          containers:
            - <<: *container
              command: [sh, -c, 'tar -xzf "$1" && exec "$2"', sh]
              args: [/etc/hyperledger/keys/admins.tgz, /opt/ledgerd/deploy/network/join.sh]
              volumeMounts:
                - { name: keys, mountPath: /etc/hyperledger/keys, readOnly: true }
                - { name: scratch, mountPath: /var/hyperledger/shared }
          volumes:
            - { name: keys, secret: { secretName: admins, defaultMode: 288 } }
            - { name: scratch, emptyDir: { medium: Memory } }
