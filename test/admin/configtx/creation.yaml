# PORT stands for the port of an anchor peer.
Organizations:
  - &Near
    Name: Near
    ID: NearMSP
    MSPDir: msp
    Policies: &Members
      Readers: &Member { Type: Signature, Rule: "OR('NearMSP.member')" }
      Writers: *Member
      Admins: *Member
    AnchorPeers: [{ Host: 127.0.0.1, Port: PORT }]
  - &Far { Name: Far, SkipAsForeign: true }

Channel: &Channel
  Capabilities: { V2_0: true }
  Policies: *Members

Orderer: &Orderer
  Organizations: [*Near]
  Capabilities: { V2_0: true }
  Policies: { <<: *Members, BlockValidation: *Member }

Application: &Application
  Organizations: [*Near, *Far]
  Capabilities: { V2_0: true }
  ACLs: { peer/Propose: /Channel/Application/Admins }
  Policies: *Members

Profiles:
  System:
    <<: *Channel
    Orderer: *Orderer
    Consortiums: { Traders: { Organizations: [*Near, *Far] } }
  Smaller:
    <<: *Channel
    Orderer: *Orderer
    Consortiums: { Traders: { Organizations: [*Near] } }
  Plain:
    <<: *Channel
    Consortium: Traders
    Application: *Application
  Slower:
    <<: *Channel
    Consortium: Traders
    Application: *Application
    Orderer: { <<: *Orderer, BatchTimeout: 7s }
  Modern:
    <<: *Channel
    Application: *Application
    Orderer: *Orderer
