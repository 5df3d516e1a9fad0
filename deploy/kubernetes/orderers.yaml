# Three Raft orderers. Each reads its keys from the Secret of its own name, which secrets.sh prints.
apiVersion: v1
kind: List
items:
  - apiVersion: v1
    kind: ConfigMap
    metadata: { name: orderer }
    data:
      ORDERER_GENERAL_LISTENADDRESS: 0.0.0.0
      ORDERER_GENERAL_LOCALMSPID: OrdererMSP
      ORDERER_GENERAL_LOCALMSPDIR: /etc/hyperledger/keys/msp
      ORDERER_GENERAL_TLS_ENABLED: 'true'
      ORDERER_GENERAL_TLS_CERTIFICATE: /etc/hyperledger/keys/tls/server.crt
      ORDERER_GENERAL_TLS_PRIVATEKEY: /etc/hyperledger/keys/tls/server.key
      ORDERER_FILELEDGER_LOCATION: /var/hyperledger/production/orderer
      ORDERER_ADMIN_LISTENADDRESS: 0.0.0.0:7053
      ORDERER_ADMIN_TLS_ENABLED: 'true'
      ORDERER_ADMIN_TLS_CERTIFICATE: /etc/hyperledger/keys/tls/server.crt
      ORDERER_ADMIN_TLS_PRIVATEKEY: /etc/hyperledger/keys/tls/server.key
      ORDERER_ADMIN_TLS_CLIENTAUTHREQUIRED: 'true'
      ORDERER_ADMIN_TLS_CLIENTROOTCAS: /etc/hyperledger/keys/tls/ca.crt
      ORDERER_OPERATIONS_LISTENADDRESS: 0.0.0.0:9443
      ORDERER_METRICS_PROVIDER: prometheus

  # Draining machines never takes the quorum away.
  - apiVersion: policy/v1
    kind: PodDisruptionBudget
    metadata: { name: orderer }
    spec: { minAvailable: 2, selector: { matchLabels: { app.kubernetes.io/name: orderer } } }

  - apiVersion: v1
    kind: Service
    metadata:
      {
        name: orderer1,
        labels: &orderer1 { app.kubernetes.io/name: orderer, app.kubernetes.io/instance: orderer1 },
      }
    spec: &service
      selector: *orderer1
      clusterIP: None
      # Nodes must find each other in order to become ready.
      publishNotReadyAddresses: true
      ports:
        - { name: grpc, port: 7050 }
        - { name: admin, port: 7053 }
        - { name: operations, port: 9443 }

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: orderer1, labels: *orderer1 }
    spec:
      # A node has an identity of its own, so another node is another StatefulSet, never a replica.
      replicas: 1
      serviceName: orderer1
      selector: { matchLabels: *orderer1 }
      volumeClaimTemplates: &claims
        - metadata: { name: data }
          spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 10Gi } } }
      template:
        metadata:
          labels: *orderer1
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
                    labelSelector: { matchLabels: { app.kubernetes.io/name: orderer } }
          containers:
            - &container
              name: orderer
              image: ledgerd-orderer
              imagePullPolicy: IfNotPresent
              envFrom: [{ configMapRef: { name: orderer } }]
              ports:
                - { name: grpc, containerPort: 7050 }
                - { name: admin, containerPort: 7053 }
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
                secretName: orderer1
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
        name: orderer2,
        labels: &orderer2 { app.kubernetes.io/name: orderer, app.kubernetes.io/instance: orderer2 },
      }
    spec: { <<: *service, selector: *orderer2 }

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: orderer2, labels: *orderer2 }
    spec:
      replicas: 1
      serviceName: orderer2
      selector: { matchLabels: *orderer2 }
      volumeClaimTemplates: *claims
      template:
        metadata: { labels: *orderer2, annotations: *scrape }
        spec:
          <<: *pod
          volumes: [*tmp, { name: keys, secret: { <<: *keys, secretName: orderer2 } }]

  - apiVersion: v1
    kind: Service
    metadata:
      {
        name: orderer3,
        labels: &orderer3 { app.kubernetes.io/name: orderer, app.kubernetes.io/instance: orderer3 },
      }
    spec: { <<: *service, selector: *orderer3 }

  - apiVersion: apps/v1
    kind: StatefulSet
    metadata: { name: orderer3, labels: *orderer3 }
    spec:
      replicas: 1
      serviceName: orderer3
      selector: { matchLabels: *orderer3 }
      volumeClaimTemplates: *claims
      template:
        metadata: { labels: *orderer3, annotations: *scrape }
        spec:
          <<: *pod
          volumes: [*tmp, { name: keys, secret: { <<: *keys, secretName: orderer3 } }]
