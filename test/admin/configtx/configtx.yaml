# Uses the corners of the format: anchors, merges, keys in any case, units, defaults and lone items.
Organizations:
  - &Orderers
    name: Orderers
    id: 007x
    mspdir: msp
    OrdererEndpoints: orderer:7050
    Policies: &Members
      Readers: &Member { Type: Signature, Rule: "OR('007x.member')" }
      Writers: *Member
      Admins: { type: Signature, rule: "AND(OR('007x.admin', 'B.admin'), '007x.peer')" }
  - &Peers
    Name: Peers
    ID: B
    MSPDir: ./msp
    AdminPrincipal: Role.ADMIN
    Policies: *Members
    AnchorPeers: [{ Host: peer0, Port: '7051' }]

Channel: &Channel
  Policies: &Meta
    Readers: &Any { Type: ImplicitMeta, Rule: ANY Readers }
    Writers: *Any
    Admins: { Type: ImplicitMeta, Rule: MAJORITY Admins }
  Capabilities: { V2_0: true, V3_0: false }
  Application:
    Organizations: [*Peers]
    Policies: *Meta
    Capabilities: { V2_5: true }
    ACLs: { peer/Propose: /Channel/Application/Admins, event/Block: Writers }

Orderer: &Orderer
  Organizations: [*Orderers]
  Capabilities: { V2_0: true }
  Policies: { <<: *Meta, BlockValidation: *Any }

Profiles:
  Defaults: { <<: *Channel, Orderer: *Orderer }
  Raft:
    <<: *Channel
    Consortium: Old
    Orderer:
      <<: *Orderer
      OrdererType: etcdraft
      Addresses: '[a:1, b:2]'
      BatchTimeout: 90500ms
      MaxChannels: 7
      batchsize: { AbsoluteMaxBytes: 99 MB, PreferredMaxBytes: 512kb }
      EtcdRaft:
        Consenters:
          - &Node {
              Host: orderer,
              Port: 7050,
              ClientTLSCert: client.pem,
              ServerTLSCert: server.pem,
            }
        Options: { ElectionTick: 20, SnapshotIntervalSize: 1 GB }
  BFT: &BFT
    <<: *Channel
    Capabilities: { V3_0: true }
    Orderer: &BFTOrderer
      <<: *Orderer
      OrdererType: BFT
      ConsenterMapping:
        - &BFTNode { <<: *Node, ID: 1, MSPID: 007x, Identity: server.pem }
        - { <<: *BFTNode, ID: 2 }
        - { <<: *BFTNode, ID: 3 }
        - { <<: *BFTNode, ID: 4 }
        - { <<: *BFTNode, ID: 5 }
  TunedBFT:
    <<: *BFT
    Orderer:
      <<: *BFTOrderer
      SmartBFT:
        { RequestPoolSize: 10000, CollectTimeout: 60s, SyncOnStart: true, LeaderRotation: 1 }
  System:
    Policies: *Meta
    Orderer: { <<: *Orderer, Capabilities: { V2_0: false } }
    Consortiums:
      Sample: { Organizations: [*Peers] }
