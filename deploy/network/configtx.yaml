# generate.sh copies this file beside the organisations' folders, which the paths below start from.
Organizations:
  - &OrdererOrg
    Name: OrdererOrg
    ID: OrdererMSP
    MSPDir: ordererOrganizations/example.com/msp
    OrdererEndpoints: ['orderer1:7050', 'orderer2:7050', 'orderer3:7050']
    Policies:
      Readers: { Type: Signature, Rule: "OR('OrdererMSP.member')" }
      Writers: { Type: Signature, Rule: "OR('OrdererMSP.member')" }
      Admins: { Type: Signature, Rule: "OR('OrdererMSP.admin')" }

  - &Org1
    Name: Org1MSP
    ID: Org1MSP
    MSPDir: peerOrganizations/org1.example.com/msp
    AnchorPeers: [{ Host: peer0-org1, Port: 7051 }]
    Policies:
      Readers: { Type: Signature, Rule: "OR('Org1MSP.member')" }
      Writers: { Type: Signature, Rule: "OR('Org1MSP.admin', 'Org1MSP.client')" }
      Admins: { Type: Signature, Rule: "OR('Org1MSP.admin')" }
      Endorsement: { Type: Signature, Rule: "OR('Org1MSP.peer')" }

  - &Org2
    Name: Org2MSP
    ID: Org2MSP
    MSPDir: peerOrganizations/org2.example.com/msp
    AnchorPeers: [{ Host: peer0-org2, Port: 7051 }]
    Policies:
      Readers: { Type: Signature, Rule: "OR('Org2MSP.member')" }
      Writers: { Type: Signature, Rule: "OR('Org2MSP.admin', 'Org2MSP.client')" }
      Admins: { Type: Signature, Rule: "OR('Org2MSP.admin')" }
      Endorsement: { Type: Signature, Rule: "OR('Org2MSP.peer')" }

Profiles:
  TwoOrgs:
    Capabilities: { V2_0: true }
    Policies: &Policies
      Readers: { Type: ImplicitMeta, Rule: ANY Readers }
      Writers: { Type: ImplicitMeta, Rule: ANY Writers }
      Admins: { Type: ImplicitMeta, Rule: MAJORITY Admins }

    Application:
      Organizations: [*Org1, *Org2]
      Capabilities: { V2_5: true }
      Policies:
        <<: *Policies
        LifecycleEndorsement: { Type: ImplicitMeta, Rule: MAJORITY Endorsement }
        Endorsement: { Type: ImplicitMeta, Rule: MAJORITY Endorsement }

    Orderer:
      Organizations: [*OrdererOrg]
      Capabilities: { V2_0: true }
      Policies:
        <<: *Policies
        BlockValidation: { Type: ImplicitMeta, Rule: ANY Writers }
      BatchTimeout: 250ms
      BatchSize: { MaxMessageCount: 500, PreferredMaxBytes: 2 MB, AbsoluteMaxBytes: 10 MB }
      OrdererType: etcdraft
      EtcdRaft:
        Consenters:
          - Host: orderer1
            Port: 7050
            ClientTLSCert: ordererOrganizations/example.com/orderers/orderer1.example.com/tls/server.crt
            ServerTLSCert: ordererOrganizations/example.com/orderers/orderer1.example.com/tls/server.crt
          - Host: orderer2
            Port: 7050
            ClientTLSCert: ordererOrganizations/example.com/orderers/orderer2.example.com/tls/server.crt
            ServerTLSCert: ordererOrganizations/example.com/orderers/orderer2.example.com/tls/server.crt
          - Host: orderer3
            Port: 7050
            ClientTLSCert: ordererOrganizations/example.com/orderers/orderer3.example.com/tls/server.crt
            ServerTLSCert: ordererOrganizations/example.com/orderers/orderer3.example.com/tls/server.crt
