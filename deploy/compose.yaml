# Three Raft orderers, two organisations with a peer each, and the example contract, all with TLS.
#
#   docker compose up --build --detach && docker compose logs --follow join
#   docker compose run --rm call invoke '{"Args": ["create", "boat", "Ada"]}'
#   docker compose run --rm call query '{"Args": ["read", "boat"]}'
#   docker compose down --volumes
#
# Every container can read every key in the `shared` volume, so this is a network to try things on.
name: ledgerd

x-tools: &tools
  build: { context: .., target: tools }
  working_dir: /var/hyperledger/shared
  volumes: ['shared:/var/hyperledger/shared:ro']

x-node: &node
  restart: unless-stopped
  stop_grace_period: 30s
  depends_on:
    generate: { condition: service_completed_successfully }

x-orderer: &orderer
  <<: *node
  build: { context: .., target: orderer }
  command: orderer start

x-orderer-environment: &orderer-environment
  ORDERER_GENERAL_LISTENADDRESS: 0.0.0.0
  ORDERER_GENERAL_LOCALMSPID: OrdererMSP
  ORDERER_GENERAL_TLS_ENABLED: 'true'
  ORDERER_FILELEDGER_LOCATION: /var/hyperledger/production/orderer
  ORDERER_ADMIN_LISTENADDRESS: 0.0.0.0:7053
  ORDERER_ADMIN_TLS_ENABLED: 'true'
  ORDERER_ADMIN_TLS_CLIENTAUTHREQUIRED: 'true'
  ORDERER_ADMIN_TLS_CLIENTROOTCAS: /var/hyperledger/shared/ordererOrganizations/example.com/tlsca/tlsca.example.com-cert.pem
  ORDERER_OPERATIONS_LISTENADDRESS: 0.0.0.0:9443
  ORDERER_METRICS_PROVIDER: prometheus

x-peer: &peer
  <<: *node
  build: { context: .., target: peer }
  command: peer node start

x-peer-environment: &peer-environment
  CORE_PEER_LISTENADDRESS: 0.0.0.0:7051
  CORE_PEER_TLS_ENABLED: 'true'
  CORE_PEER_FILESYSTEMPATH: /var/hyperledger/production
  CORE_OPERATIONS_LISTENADDRESS: 0.0.0.0:9443
  CORE_METRICS_PROVIDER: prometheus

services:
  generate:
    <<: *tools
    command: /opt/ledgerd/deploy/network/generate.sh
    volumes: ['shared:/var/hyperledger/shared']

  orderer1:
    <<: *orderer
    environment:
      <<: *orderer-environment
      ORDERER_GENERAL_LOCALMSPDIR: /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer1.example.com/msp
      ORDERER_GENERAL_TLS_CERTIFICATE: &certificate1 /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer1.example.com/tls/server.crt
      ORDERER_GENERAL_TLS_PRIVATEKEY: &key1 /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer1.example.com/tls/server.key
      ORDERER_ADMIN_TLS_CERTIFICATE: *certificate1
      ORDERER_ADMIN_TLS_PRIVATEKEY: *key1
    volumes: ['shared:/var/hyperledger/shared:ro', 'orderer1:/var/hyperledger/production/orderer']
    ports: ['127.0.0.1:7050:7050', '127.0.0.1:9441:9443']

  orderer2:
    <<: *orderer
    environment:
      <<: *orderer-environment
      ORDERER_GENERAL_LOCALMSPDIR: /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer2.example.com/msp
      ORDERER_GENERAL_TLS_CERTIFICATE: &certificate2 /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer2.example.com/tls/server.crt
      ORDERER_GENERAL_TLS_PRIVATEKEY: &key2 /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer2.example.com/tls/server.key
      ORDERER_ADMIN_TLS_CERTIFICATE: *certificate2
      ORDERER_ADMIN_TLS_PRIVATEKEY: *key2
    volumes: ['shared:/var/hyperledger/shared:ro', 'orderer2:/var/hyperledger/production/orderer']
    ports: ['127.0.0.1:8050:7050', '127.0.0.1:9442:9443']

  orderer3:
    <<: *orderer
    environment:
      <<: *orderer-environment
      ORDERER_GENERAL_LOCALMSPDIR: /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer3.example.com/msp
      ORDERER_GENERAL_TLS_CERTIFICATE: &certificate3 /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer3.example.com/tls/server.crt
      ORDERER_GENERAL_TLS_PRIVATEKEY: &key3 /var/hyperledger/shared/ordererOrganizations/example.com/orderers/orderer3.example.com/tls/server.key
      ORDERER_ADMIN_TLS_CERTIFICATE: *certificate3
      ORDERER_ADMIN_TLS_PRIVATEKEY: *key3
    volumes: ['shared:/var/hyperledger/shared:ro', 'orderer3:/var/hyperledger/production/orderer']
    ports: ['127.0.0.1:9050:7050', '127.0.0.1:9443:9443']

  peer0-org1:
    <<: *peer
    environment:
      <<: *peer-environment
      CORE_PEER_ID: peer0-org1
      CORE_PEER_ADDRESS: peer0-org1:7051
      CORE_PEER_GOSSIP_EXTERNALENDPOINT: peer0-org1:7051
      CORE_PEER_LOCALMSPID: Org1MSP
      CORE_PEER_MSPCONFIGPATH: /var/hyperledger/shared/peerOrganizations/org1.example.com/peers/peer0.org1.example.com/msp
      CORE_PEER_TLS_CERT_FILE: /var/hyperledger/shared/peerOrganizations/org1.example.com/peers/peer0.org1.example.com/tls/server.crt
      CORE_PEER_TLS_KEY_FILE: /var/hyperledger/shared/peerOrganizations/org1.example.com/peers/peer0.org1.example.com/tls/server.key
      CORE_PEER_TLS_ROOTCERT_FILE: /var/hyperledger/shared/peerOrganizations/org1.example.com/peers/peer0.org1.example.com/tls/ca.crt
    volumes: ['shared:/var/hyperledger/shared:ro', 'peer0-org1:/var/hyperledger/production']
    ports: ['127.0.0.1:7051:7051', '127.0.0.1:9444:9443']

  peer0-org2:
    <<: *peer
    environment:
      <<: *peer-environment
      CORE_PEER_ID: peer0-org2
      CORE_PEER_ADDRESS: peer0-org2:7051
      CORE_PEER_GOSSIP_EXTERNALENDPOINT: peer0-org2:7051
      CORE_PEER_LOCALMSPID: Org2MSP
      CORE_PEER_MSPCONFIGPATH: /var/hyperledger/shared/peerOrganizations/org2.example.com/peers/peer0.org2.example.com/msp
      CORE_PEER_TLS_CERT_FILE: /var/hyperledger/shared/peerOrganizations/org2.example.com/peers/peer0.org2.example.com/tls/server.crt
      CORE_PEER_TLS_KEY_FILE: /var/hyperledger/shared/peerOrganizations/org2.example.com/peers/peer0.org2.example.com/tls/server.key
      CORE_PEER_TLS_ROOTCERT_FILE: /var/hyperledger/shared/peerOrganizations/org2.example.com/peers/peer0.org2.example.com/tls/ca.crt
    volumes: ['shared:/var/hyperledger/shared:ro', 'peer0-org2:/var/hyperledger/production']
    ports: ['127.0.0.1:8051:7051', '127.0.0.1:9445:9443']

  assets:
    <<: *tools
    command: /opt/ledgerd/deploy/network/contract.sh 0.0.0.0:9999
    # As process 1, the shim would not end at SIGTERM.
    init: true
    restart: unless-stopped
    depends_on:
      generate: { condition: service_completed_successfully }

  join:
    <<: *tools
    command: /opt/ledgerd/deploy/network/join.sh
    depends_on:
      orderer1: { condition: service_healthy }
      orderer2: { condition: service_healthy }
      orderer3: { condition: service_healthy }
      peer0-org1: { condition: service_healthy }
      peer0-org2: { condition: service_healthy }
      assets: { condition: service_started }

  call:
    <<: *tools
    profiles: [manual]
    entrypoint: /opt/ledgerd/deploy/network/call.sh

volumes:
  shared:
  orderer1:
  orderer2:
  orderer3:
  peer0-org1:
  peer0-org2:
