# shellcheck shell=sh
# Commands of the network's administrators, for a shell in the folder that generate.sh filled.

orderers=$PWD/ordererOrganizations/example.com
peers=$PWD/peerOrganizations

# as_org N COMMAND...: runs it as the administrator of organisation N, against that one's peer.
as_org() (
  domain=org$1.example.com
  export CORE_PEER_LOCALMSPID="Org$1MSP"
  export CORE_PEER_ADDRESS="peer0-org$1:7051"
  export CORE_PEER_MSPCONFIGPATH="$peers/$domain/users/Admin@$domain/msp"
  export CORE_PEER_TLS_ENABLED=true
  export CORE_PEER_TLS_ROOTCERT_FILE="$peers/$domain/users/Admin@$domain/tls/ca.crt"
  shift
  "$@"
)

# ordered COMMAND...: sends its transaction to any orderer of the channel that answers.
ordered() {
  "$@" --channelID mychannel --tls --waitForEvent
}

# endorsed COMMAND...: has both organisations endorse it.
endorsed() {
  for domain in org1 org2; do
    set -- "$@" --peerAddresses "peer0-$domain:7051" --tlsRootCertFiles \
      "$peers/$domain.example.com/users/Admin@$domain.example.com/tls/ca.crt"
  done
  "$@"
}

# on_orderer N VERB FLAG...: `osnadmin channel VERB` on orderer N, about mychannel.
on_orderer() (
  address=orderer$1:7053
  tls=$orderers/users/Admin@example.com/tls
  shift
  osnadmin channel "$@" --channelID mychannel --orderer-address "$address" \
    --ca-file "$tls/ca.crt" --client-cert "$tls/client.crt" --client-key "$tls/client.key"
)
