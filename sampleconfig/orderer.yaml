# Settings of an orderer. Point FABRIC_CFG_PATH at this file's folder.
#
# A variable overrides any setting: General.TLS.Enabled is ORDERER_GENERAL_TLS_ENABLED. Paths are
# relative to this file. Durations are written 500ms, 30s or 1m30s, and sizes 512 KB or 10 MB.
# Batch sizes and the consensus type belong to each channel, and are set in configtx.yaml.

General:
  # Where Broadcast and Deliver are served.
  ListenAddress: 127.0.0.1
  ListenPort: 7050

  # The identity that signs blocks. The ID must be the one that channels know the organisation by.
  LocalMSPID: SampleOrg
  LocalMSPDir: msp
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

  TLS:
    Enabled: false
    Certificate: tls/server.crt
    PrivateKey: tls/server.key
    # Mutual TLS. The TLS CAs of every joined channel are trusted too, as they change.
    ClientAuthRequired: false
    ClientRootCAs: []

  # How Raft's consenters reach each other. They know each other by their TLS keys, so either
  # General.TLS or the separate listener is needed.
  Cluster:
    # A separate listener for other orderers, always with mutual TLS. Set all four, or none to share
    # the listener above. A channel's list of consenters names this port and this certificate.
    ListenAddress:
    ListenPort:
    ServerCertificate:
    ServerPrivateKey:
    # Shown to other orderers. Those of General.TLS when both are empty.
    ClientCertificate:
    ClientPrivateKey:
    # CAs trusted for other orderers, besides the channels'.
    RootCAs: []
    DialTimeout: 5s
    # How long another orderer may leave a message unread before the connection is dropped.
    RPCTimeout: 7s
    # Consensus messages queued for each consenter of each channel. More are dropped.
    SendBufferSize: 100
    CertExpirationWarningThreshold: 168h
    # When catching up: how long to wait for a block, and the longest pause between attempts.
    ReplicationPullTimeout: 5s
    ReplicationRetryTimeout: 5s
    # On a BFT channel, `consensus` watches the other orderers' headers while pulling blocks, and
    # leaves an orderer that withholds them. `simple` does not.
    ReplicationPolicy: consensus

  # Pauses between attempts to reach a consenter. A pause ends early if that consenter calls.
  Backoff:
    BaseDelay: 100ms
    Multiplier: 1.6
    MaxDelay: 1s

  Authentication:
    # How far a request's timestamp may be from the orderer's clock.
    TimeWindow: 15m
    # Lets expired identities in, so that they can replace themselves in a channel.
    NoExpirationChecks: false

  # CPU and heap profiles, for anyone who can connect.
  Profile:
    Enabled: false
    Address: 0.0.0.0:6060

  # Pings that find dead connections.
  Keepalive:
    ServerInterval: 2h
    ServerTimeout: 20s

  MaxRecvMsgSize: 100 MB
  MaxSendMsgSize: 100 MB

  Throttling:
    # Transactions a second, shared among the active clients. 0 is no limit.
    Rate: 0
    # How long a silent client keeps its share.
    InactivityTimeout: 5s

FileLedger:
  # Every channel's blocks. Only one process may use the folder at a time.
  Location: /var/hyperledger/production/orderer

Consensus:
  # Raft's write-ahead logs, a folder for each channel. `etcdraft/wal` in the ledger folder when empty.
  WALDir:
  # How long a channel may have no leader before this node asks whether it has been removed.
  EvictionSuspicion: 10m
  # Replaces the TickInterval of every channel, to rescue one whose own is too short to elect a leader.
  TickIntervalOverride:

# What osnadmin talks to. Whoever can connect may join and remove channels, so either keep it on
# loopback, or turn on TLS and list only the administrators' CAs.
Admin:
  ListenAddress: 127.0.0.1:9443
  TLS:
    Enabled: false
    Certificate:
    PrivateKey:
    ClientRootCAs: []

# Only for channels with `OrdererType: kafka`, whose configuration names the brokers.
Kafka:
  Topic:
    ReplicationFactor: 3
  TLS:
    Enabled: false
    # Each takes PEM text or a path.
    Certificate:
    PrivateKey:
    RootCAs: []
  SASLPlain:
    Enabled: false
    User:
    Password:

ChannelParticipation:
  Enabled: true
  # Must be larger than the block that a channel is joined with.
  MaxRequestBodySize: 1 MB

# /healthz, /version, /logspec and /metrics. Without TLS anyone who can connect may change the log
# levels, so keep it on loopback or a private network.
Operations:
  ListenAddress: 127.0.0.1:8443
  TLS:
    # With TLS, /logspec and /metrics need a client certificate from one of ClientRootCAs.
    Enabled: false
    Certificate:
    PrivateKey:
    # Makes /healthz and /version need one too.
    ClientAuthRequired: false
    ClientRootCAs: []

Metrics:
  # `prometheus`, `statsd` or `disabled`.
  Provider: disabled
  Statsd:
    # `udp` or `tcp`.
    Network: udp
    Address: 127.0.0.1:8125
    WriteInterval: 30s
    # Goes before each metric's name, to tell nodes apart.
    Prefix:
