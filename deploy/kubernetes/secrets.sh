#!/bin/sh
# Prints the Secrets that the manifests need, from the working folder that generate.sh filled.
# Each node gets its own keys alone, and the CAs' keys stay behind.
set -eu

if [ ! -f mychannel.block ]; then
  echo "$PWD has no mychannel.block. Run deploy/network/generate.sh in it first." >&2
  exit 1
fi

secret() { printf -- '---\napiVersion: v1\nkind: Secret\nmetadata:\n  name: %s\ndata:\n' "$1"; }
entry() { printf '  %s: %s\n' "$1" "$(base64 | tr -d '\n')"; }

node_secret() {
  secret "$1"
  # The manifests mount every organisation's CA under one name.
  sed 's|cacerts/.*\.pem|cacerts/ca.pem|' "$2/msp/config.yaml" | entry config.yaml
  cat "$2"/msp/cacerts/* | entry ca.pem
  cat "$2"/msp/signcerts/* | entry cert.pem
  entry key.pem <"$2/msp/keystore/priv_sk"
  entry ca.crt <"$2/tls/ca.crt"
  entry tls.crt <"$2/tls/server.crt"
  entry tls.key <"$2/tls/server.key"
}

for name in orderer1 orderer2 orderer3; do
  node_secret "$name" "ordererOrganizations/example.com/orderers/$name.example.com"
done
for org in org1 org2; do
  node_secret "peer0-$org" "peerOrganizations/$org.example.com/peers/peer0.$org.example.com"
done

secret assets
entry assets.id <assets.id

secret admins
tar -czf - mychannel.block assets.tgz assets.id ./*Organizations/*/users/Admin@* | entry admins.tgz
