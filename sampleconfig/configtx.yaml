# Describes channels for configtxgen:
#
#   configtxgen -configPath . -profile Solo -channelID mychannel -outputBlock mychannel.block
#
# Only `Profiles` makes a block. The other sections hold pieces that profiles share through YAML
# anchors. Relative paths start at this file's folder; those below fit what
# `cryptogen generate` writes from its built-in template.

# `configtxgen -printOrg NAME` prints one of these, ready to be added to a running channel.
Organizations:
  - &OrdererOrg # The name of the organization's group in the configuration.
    Name: OrdererOrg
    # The MSP ID, which nodes, clients and policies use.
    ID: OrdererMSP
    # The folder with its CA certificates. Nothing private is read from it.
    MSPDir: crypto-config/ordererOrganizations/example.com/msp
    # A signature policy combines '<MSP ID>.<role>' with AND, OR and OutOf.
    Policies:
      Readers: { Type: Signature, Rule: "OR('OrdererMSP.member')" }
      Writers: { Type: Signature, Rule: "OR('OrdererMSP.member')" }
      Admins: { Type: Signature, Rule: "OR('OrdererMSP.admin')" }
    # Where peers and clients reach its orderers.
    OrdererEndpoints:
      - orderer.example.com:7050

  - &Org1
    Name: Org1MSP
    ID: Org1MSP
    MSPDir: crypto-config/peerOrganizations/org1.example.com/msp
    # With NodeOUs these can be narrower, such as 'Org1MSP.peer' for Endorsement.
    Policies:
      Readers: { Type: Signature, Rule: "OR('Org1MSP.member')" }
      Writers: { Type: Signature, Rule: "OR('Org1MSP.member')" }
      Admins: { Type: Signature, Rule: "OR('Org1MSP.admin')" }
      Endorsement: { Type: Signature, Rule: "OR('Org1MSP.member')" }
    # The peers through which other organizations find this one's.
    AnchorPeers:
      - { Host: peer0.org1.example.com, Port: 7051 }

  - &Org2
    Name: Org2MSP
    ID: Org2MSP
    MSPDir: crypto-config/peerOrganizations/org2.example.com/msp
    Policies:
      Readers: { Type: Signature, Rule: "OR('Org2MSP.member')" }
      Writers: { Type: Signature, Rule: "OR('Org2MSP.member')" }
      Admins: { Type: Signature, Rule: "OR('Org2MSP.admin')" }
      Endorsement: { Type: Signature, Rule: "OR('Org2MSP.member')" }
    AnchorPeers:
      - { Host: peer0.org2.example.com, Port: 9051 }

Channel: &Channel
  # A capability is a set of rules that every node must know; a node that lacks one stops the
  # channel. V2_0 admits Fabric 2.5 nodes. V3_0 allows Ed25519 identities and BFT, and does not.
  Capabilities:
    V2_0: true
  # An implicit-meta policy counts the groups directly below whose policy of that name holds.
  Policies:
    # Who may fetch blocks from orderers.
    Readers: { Type: ImplicitMeta, Rule: ANY Readers }
    # Who may send transactions to orderers.
    Writers: { Type: ImplicitMeta, Rule: ANY Writers }
    # Who may change this level of the configuration.
    Admins: { Type: ImplicitMeta, Rule: MAJORITY Admins }

Orderer: &Orderer
  Organizations: [*OrdererOrg]
  Capabilities:
    V2_0: true
  # The longest that a transaction waits for its block to fill.
  BatchTimeout: 2s
  BatchSize:
    # A block is cut at this many transactions...
    MaxMessageCount: 500
    # ...or before it would pass this size. A larger transaction gets a block of its own.
    PreferredMaxBytes: 2 MB
    # A transaction larger than this is refused.
    AbsoluteMaxBytes: 10 MB
  Policies:
    Readers: { Type: ImplicitMeta, Rule: ANY Readers }
    Writers: { Type: ImplicitMeta, Rule: ANY Writers }
    Admins: { Type: ImplicitMeta, Rule: MAJORITY Admins }
    # Whose signature a block needs. For BFT it is replaced by a quorum of the consenters.
    BlockValidation: { Type: ImplicitMeta, Rule: ANY Writers }

Application: &Application
  Organizations: [*Org1, *Org2]
  # V2_0 brings `peer lifecycle`, and V2_5 the purging of private data.
  Capabilities:
    V2_5: true
  Policies:
    Readers: { Type: ImplicitMeta, Rule: ANY Readers }
    Writers: { Type: ImplicitMeta, Rule: ANY Writers }
    Admins: { Type: ImplicitMeta, Rule: MAJORITY Admins }
    # Who must approve a chaincode definition.
    LifecycleEndorsement: { Type: ImplicitMeta, Rule: MAJORITY Endorsement }
    # Who must endorse the transactions of a chaincode that has no policy of its own.
    Endorsement: { Type: ImplicitMeta, Rule: MAJORITY Endorsement }
  # Overrides the policy that guards a resource of the peer. docs/channels.md lists the defaults.
  # ACLs:
  #   qscc/GetBlockByNumber: /Channel/Application/Admins

Profiles:
  # One orderer, with no fault tolerance.
  Solo:
    <<: *Channel
    Application: *Application
    Orderer:
      <<: *Orderer
      OrdererType: solo

  # Survives crashes of a minority of the consenters, so list three or five.
  Raft:
    <<: *Channel
    Application: *Application
    Orderer:
      <<: *Orderer
      OrdererType: etcdraft
      EtcdRaft:
        Consenters:
          - &Consenter
            Host: orderer.example.com
            Port: 7050
            ClientTLSCert: crypto-config/ordererOrganizations/example.com/orderers/orderer.example.com/tls/server.crt
            ServerTLSCert: crypto-config/ordererOrganizations/example.com/orderers/orderer.example.com/tls/server.crt
        # These are the defaults.
        Options:
          TickInterval: 500ms
          # A follower that hears nothing for this many ticks starts an election.
          ElectionTick: 10
          HeartbeatTick: 1
          MaxInflightBlocks: 5
          SnapshotIntervalSize: 16 MB

  # Survives f misbehaving consenters out of 3f + 1, so list at least four.
  BFT:
    <<: *Channel
    Capabilities:
      V3_0: true
    Application: *Application
    Orderer:
      <<: *Orderer
      OrdererType: BFT
      ConsenterMapping:
        - <<: *Consenter
          ID: 1
          MSPID: OrdererMSP
          Identity: crypto-config/ordererOrganizations/example.com/orderers/orderer.example.com/msp/signcerts/orderer.example.com-cert.pem
      # These are the defaults. They apply only if the whole section is left out.
      SmartBFT:
        # `BatchSize` decides in place of these two.
        RequestBatchMaxCount: 100
        RequestBatchMaxBytes: 10485760
        # How long a block waits for more transactions, in place of `BatchTimeout`.
        RequestBatchMaxInterval: 50ms
        IncomingMessageBufferSize: 200
        # Transactions that wait to be ordered. Give at least twice `MaxMessageCount`.
        RequestPoolSize: 400
        # A waiting transaction is sent to the leader, then complained of, and then dropped.
        RequestForwardTimeout: 2s
        RequestComplainTimeout: 20s
        RequestAutoRemoveTimeout: 3m0s
        ViewChangeResendInterval: 5s
        ViewChangeTimeout: 20s
        # A leader that is silent for this long is replaced.
        LeaderHeartbeatTimeout: 1m0s
        LeaderHeartbeatCount: 10
        CollectTimeout: 1s

  # The rest are for networks that have a system channel or order through Kafka, as Fabric's did
  # before version 3. See docs/system-channel.md and docs/kafka.md.

  # For `-outputBlock`. Each orderer starts from the block, as its `General.BootstrapFile`.
  System:
    <<: *Channel
    Orderer:
      <<: *Orderer
      OrdererType: etcdraft
      EtcdRaft:
        Consenters: [*Consenter]
      # How many channels may be created. 0 sets no limit.
      MaxChannels: 0
    # A new channel takes its organizations from one of these.
    Consortiums:
      SampleConsortium:
        Organizations: [*Org1, *Org2]

  # For `-outputCreateChannelTx` and `-outputAnchorPeersUpdate`. Ordering is the system channel's.
  Created: &Created
    <<: *Channel
    Consortium: SampleConsortium
    Application: *Application

  # What `peer channel create` asks for when it is given no `-f`.
  SampleSingleMSPChannel: *Created

  Kafka:
    <<: *Channel
    Application: *Application
    Orderer:
      <<: *Orderer
      OrdererType: kafka
      Kafka:
        # Some of the cluster's brokers, from which orderers learn of the rest.
        Brokers:
          - kafka0.example.com:9092
