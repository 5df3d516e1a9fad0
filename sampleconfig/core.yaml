# Settings of a peer and of the `peer` commands. Point FABRIC_CFG_PATH at this file's folder.
#
# A variable overrides any setting: peer.tls.enabled is CORE_PEER_TLS_ENABLED. Paths are relative
# to this file. Durations are written 500ms, 30s or 1m30s, and sizes 512 KB or 10 MB.

peer:
  id: peer0

  # Where the peer listens for clients.
  listenAddress: 0.0.0.0:7051
  # Where others reach it, and where the `peer` commands connect.
  address: 0.0.0.0:7051
  # Replaces the host in `address` with this machine's IP address.
  addressAutoDetect: false
  # Where the peer listens for chaincode; port 7052 of the peer's host when empty.
  chaincodeListenAddress:
  # Where chaincode is told to connect, if that differs from where it is listened for.
  chaincodeAddress:

  # Ledgers and installed chaincode. Only one process may use the folder at a time.
  fileSystemPath: /var/hyperledger/production

  # The identity that signs. The ID must be the one that channels know the organisation by.
  localMspId: SampleOrg
  mspConfigPath: msp
  BCCSP:
    Default: SW
    SW:
      Hash: SHA2
      Security: 256
      FileKeyStore:
        # The `keystore` folder of the MSP when empty.
        KeyStore:
    # With `Default: PKCS11` the key is in an HSM. Give the PIN in a variable, not here.
    PKCS11:
      Library:
      Label:
      Pin:

  tls:
    enabled: false
    cert:
      file: tls/server.crt
    key:
      file: tls/server.key
    # The CA that issued the certificate above. Commands trust it when they dial the peer, and
    # under mutual TLS the peer trusts it for clients.
    rootcert:
      file: tls/ca.crt
    # Mutual TLS. The TLS CAs of every joined channel are trusted too, as they change.
    clientAuthRequired: false
    clientRootCAs:
      files:
        - tls/ca.crt
    # What the peer shows when it dials; the server's pair when both are empty.
    clientCert:
      file:
    clientKey:
      file:

  authentication:
    # How far a request's timestamp may be from the peer's clock.
    timewindow: 15m

  handlers:
    # Checks that a proposal passes, in order, before it is endorsed.
    authFilters:
      - name: DefaultAuth
      - name: ExpirationCheck
      - name: TimeWindowCheck

  # How peers find each other, and pass on blocks and private data. It uses the peer's own port.
  gossip:
    # Peers of the same organisation to contact at start. Other organisations are found through
    # the anchor peers in each channel's configuration.
    bootstrap: []
    # Where the organisation's own peers reach this one; `address` when empty.
    endpoint:
    # Where other organisations reach it. When empty they never learn of it, so their gateways
    # cannot ask it to endorse and their peers send it no private data.
    externalEndpoint:

    # By default every peer pulls blocks from the orderers. To have one pull for its organisation,
    # swap these two, and turn on state.enabled and deliveryclient.blockGossipEnabled.
    orgLeader: true
    useLeaderElection: false
    election:
      startupGracePeriod: 15s
      membershipSampleInterval: 1s
      leaderAliveThreshold: 10s
      leaderElectionDuration: 5s
    # Asking other peers for the blocks that this one lacks.
    state:
      enabled: false
      checkInterval: 10s
      responseTimeout: 3s
      batchSize: 10

    # Keep these alike across a network: a peer silent for the timeout counts as dead.
    aliveTimeInterval: 5s
    aliveExpirationTimeout: 25s
    reconnectInterval: 25s

    pvtData:
      # How long a peer has to acknowledge private data that is pushed to it at endorsement.
      pushAckTimeout: 3s
      # How long a block waits for private data that is missing. It is then committed without.
      pullRetryThreshold: 60s
      # What was missing at commit is asked for again in the background.
      reconciliationEnabled: true
      reconcileSleepInterval: 1m
      reconcileBatchSize: 10
      # For how many blocks private data that was endorsed but never committed is kept.
      transientstoreMaxBlockRetention: 20000
      # To how many of the organisation's other peers its implicit collection is pushed.
      implicitCollectionDisseminationPolicy:
        requiredPeerCount: 0
        maxPeerCount: 1

  # The service that tells the older SDKs and `discover` about peers, orderers and endorsers.
  discovery:
    enabled: true
    # Whether the organisation's members, and not only its admins, may ask outside a channel.
    orgMembersAllowedAccess: false

  # CPU and heap profiles, for anyone who can connect.
  profile:
    enabled: false
    listenAddress: 0.0.0.0:6060

  # The service that the Fabric Gateway SDKs use.
  gateway:
    enabled: true
    endorsementTimeout: 30s
    broadcastTimeout: 30s
    dialTimeout: 2m

  # Pulling blocks from the orderers.
  deliveryclient:
    # Whether they are passed on to the organisation's other peers.
    blockGossipEnabled: false
    connTimeout: 3s
    # The delay between failed attempts grows from the first of these to the second.
    minimalReconnectInterval: 100ms
    reConnectBackoffThreshold: 1h
    # On a BFT channel, `cluster` watches the other orderers' headers, and leaves an orderer that
    # has withheld a block for this long. `simple` does not.
    policy: cluster
    blockCensorshipTimeoutKey: 30s
    # For an orderer that has moved since a channel's early blocks were written:
    #   - from: old.example.com:7050
    #     to: new.example.com:7050
    #     caCertsFile: tls/orderer-ca.crt
    addressOverrides: []

  client:
    # How long the `peer` commands wait to connect.
    connTimeout: 3s

  # Pings that find dead connections: to clients, to peers, and to orderers.
  keepalive:
    interval: 2h
    timeout: 20s
    client:
      interval: 60s
      timeout: 20s
    deliveryClient:
      interval: 60s
      timeout: 20s

  # Calls past these are refused at once. 0 is no limit.
  limits:
    concurrency:
      endorserService: 2500
      deliverService: 2500
      gatewayService: 500
  maxRecvMsgSize: 100 MB
  maxSendMsgSize: 100 MB

chaincode:
  # With `dev`, any process may register as any chaincode. Never use it in production.
  mode: net

  # Each package is offered to these in order. Packages of type `ccaas` need no builder.
  #   - name: my-builder
  #     path: builders/my-builder
  #     propagateEnvironment: [HTTP_PROXY]
  externalBuilders: []

  # Builds node, golang and java packages with this host's toolchains, and runs them as child
  # processes. It is no sandbox: without a user of its own, chaincode can read the peer's keys.
  native:
    enabled: false
    # A name or uid:gid. The peer must run as root, and the user must be able to reach the folder.
    user:
    folder:
    propagateEnvironment: []

  installTimeout: 300s
  startuptimeout: 300s
  executetimeout: 30s
  # Time between keep-alive messages to chaincode. 0 sends none.
  keepalive: 0

  system:
    _lifecycle: enable
    cscc: enable
    lscc: enable
    qscc: enable

  # Offered to shims that can save round trips.
  runtimeParams:
    useWriteBatch: true
    maxSizeWriteBatch: 1000
    useGetMultipleKeys: true
    maxSizeGetMultipleKeys: 1000

vm:
  # The Docker engine that builds and runs chaincode, such as unix:///var/run/docker.sock. Its other
  # settings are in docs/docker.md.
  endpoint:

ledger:
  state:
    # goleveldb or CouchDB. Rich queries run on both. All peers of a channel must use the same.
    stateDatabase: goleveldb
    couchDBConfig:
      couchDBAddress: 127.0.0.1:5984
      # Give the password as CORE_LEDGER_STATE_COUCHDBCONFIG_PASSWORD.
      username:
    # The most results that one query returns.
    totalQueryLimit: 100000
  history:
    # Needed by GetHistoryForKey.
    enableHistoryDatabase: true
  snapshots:
    # Where `peer snapshot` writes. When empty, `snapshots` under peer.fileSystemPath.
    rootDir:

# /healthz, /version, /logspec and /metrics. Without TLS anyone who can connect may change the log
# levels, so keep it on loopback or a private network.
operations:
  listenAddress: 127.0.0.1:9443
  tls:
    # With TLS, /logspec and /metrics need a client certificate from one of clientRootCAs.
    enabled: false
    cert:
      file:
    key:
      file:
    # Makes /healthz and /version need one too.
    clientAuthRequired: false
    clientRootCAs:
      files: []

metrics:
  # `prometheus`, `statsd` or `disabled`.
  provider: disabled
  statsd:
    # `udp` or `tcp`.
    network: udp
    address: 127.0.0.1:8125
    writeInterval: 10s
    # Goes before each metric's name, to tell nodes apart.
    prefix:
