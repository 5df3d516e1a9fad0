# A peer for each of two organisations, with its keys in the Secret of its own name.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: ConfigMap
    metadata: { name: peer }
    data:
      CORE_PEER_LISTENADDRESS: 0.0.0.0:7051
      CORE_PEER_CHAINCODELISTENADDRESS: 0.0.0.0:7052
      CORE_PEER_MSPCONFIGPATH: /etc/hyperledger/keys/msp
      CORE_PEER_TLS_ENABLED: 'true'
      CORE_PEER_TLS_CERT_FILE: /etc/hyperledger/keys/tls/server.crt
      CORE_PEER_TLS_KEY_FILE: /etc/hyperledger/keys/tls/server.key
      CORE_PEER_TLS_ROOTCERT_FILE: /etc/hyperledger/keys/tls/ca.crt
      CORE_PEER_FILESYSTEMPATH: /var/hyperledger/production
      CORE_OPERATIONS_LISTENADDRESS: 0.0.0.0:9443
      CORE_METRICS_PROVIDER: prometheus

  - apiVersion: v1
    kind: Service
    metadata:
      {
        name: peer0-org1,
        labels:
          &peer0-org1 { app.kubernetes.io/name: peer, app.kubernetes.io/instance: peer0-org1 },
      }
    spec: &service
      selector: *peer0-org1
      clusterIP: None
      # Nodes must find each other in order to become ready.
      publishNotReadyAddresses: true
      ports:
        - { name: grpc, port: 7051 }
        - { name: operations, port: 9443 }

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: peer0-org1, labels: *peer0-org1 }
    spec:
      # A node has an identity of its own, so another node is another StatefulSet, never a replica.
      replicas: 1
      serviceName: peer0-org1
      selector: { matchLabels: *peer0-org1 }
      volumeClaimTemplates: &claims
        - metadata: { name: data }
          spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 10Gi } } }
      template:
        metadata:
          labels: *peer0-org1
          annotations: &scrape { prometheus.io/scrape: 'true', prometheus.io/port: '9443' }
        spec: &pod
          automountServiceAccountToken: false
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            fsGroup: 1000
            fsGroupChangePolicy: OnRootMismatch
            seccompProfile: { type: RuntimeDefault }
          affinity:
            podAntiAffinity:
              preferredDuringSchedulingIgnoredDuringExecution:
                - weight: 100
                  podAffinityTerm:
                    topologyKey: kubernetes.io/hostname
                    labelSelector: { matchLabels: { app.kubernetes.io/name: peer } }
          containers:
            - &container
              name: peer
              image: ledgerd-peer
              imagePullPolicy: IfNotPresent
              envFrom: [{ configMapRef: { name: peer } }]
              env:
                - { name: CORE_PEER_ID, value: peer0-org1 }
                - { name: CORE_PEER_ADDRESS, value: 'peer0-org1:7051' }
                - { name: CORE_PEER_GOSSIP_EXTERNALENDPOINT, value: 'peer0-org1:7051' }
                - { name: CORE_PEER_LOCALMSPID, value: Org1MSP }
              ports:
                - { name: grpc, containerPort: 7051 }
                - { name: operations, containerPort: 9443 }
              # /healthz fails while any channel is stopped, which a restart seldom mends.
              readinessProbe: { httpGet: { path: /healthz, port: operations }, timeoutSeconds: 5 }
              livenessProbe: { httpGet: { path: /version, port: operations }, timeoutSeconds: 10 }
              # An hour, for a node that rebuilds its databases from the blocks.
              startupProbe:
                httpGet: { path: /version, port: operations }
                periodSeconds: 2
                failureThreshold: 1800
              resources: { requests: { cpu: 250m, memory: 512Mi }, limits: { memory: 2Gi } }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                # Without subPath, so that a renewed certificate reaches the running node.
                - { name: keys, mountPath: /etc/hyperledger/keys, readOnly: true }
                - { name: data, mountPath: /var/hyperledger/production }
                - { name: tmp, mountPath: /tmp }
          volumes:
            - &tmp { name: tmp, emptyDir: {} }
            - name: keys
              secret: &keys
                secretName: peer0-org1
                defaultMode: 288 # 0440
                items:
                  - { key: config.yaml, path: msp/config.yaml }
                  - { key: ca.pem, path: msp/cacerts/ca.pem }
                  - { key: cert.pem, path: msp/signcerts/cert.pem }
                  - { key: key.pem, path: msp/keystore/priv_sk }
                  - { key: ca.crt, path: msp/tlscacerts/ca.crt }
                  - { key: ca.crt, path: tls/ca.crt }
                  - { key: tls.crt, path: tls/server.crt }
                  - { key: tls.key, path: tls/server.key }

  - apiVersion: v1
    kind: Service
    metadata:
      {
        name: peer0-org2,
        labels:
          &peer0-org2 { app.kubernetes.io/name: peer, app.kubernetes.io/instance: peer0-org2 },
      }
    spec: { <<: *service, selector: *peer0-org2 }

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: peer0-org2, labels: *peer0-org2 }
    spec:
      replicas: 1
      serviceName: peer0-org2
      selector: { matchLabels: *peer0-org2 }
      volumeClaimTemplates: *claims
      template:
        metadata: { labels: *peer0-org2, annotations: *scrape }
        spec:
          <<: *pod
          containers:
            - <<: *container
              env:
                - { name: CORE_PEER_ID, value: peer0-org2 }
                - { name: CORE_PEER_ADDRESS, value: 'peer0-org2:7051' }
                - { name: CORE_PEER_GOSSIP_EXTERNALENDPOINT, value: 'peer0-org2:7051' }
                - { name: CORE_PEER_LOCALMSPID, value: Org2MSP }
          volumes: [*tmp, { name: keys, secret: { <<: *keys, secretName: peer0-org2 } }]
