# Each SAN is the name by which compose.yaml and kubernetes/ know that node.
OrdererOrgs:
  - Name: Orderer
    Domain: example.com
    EnableNodeOUs: true
    Template:
      Count: 3
      Start: 1
      SANS: ['{{.Hostname}}', localhost]

PeerOrgs:
  - Name: Org1
    Domain: org1.example.com
    EnableNodeOUs: true
    Specs: [{ Hostname: peer0, SANS: [peer0-org1, localhost] }]
    Users: { Count: 1 }

  - Name: Org2
    Domain: org2.example.com
    EnableNodeOUs: true
    Specs: [{ Hostname: peer0, SANS: [peer0-org2, localhost] }]
    Users: { Count: 1 }
