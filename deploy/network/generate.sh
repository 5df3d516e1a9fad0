#!/bin/sh
# Writes the network's keys, its chaincode package and its genesis block into the working folder.
# A folder that has them is left as it is.
set -eu
here=$(dirname "$0")

if [ -f mychannel.block ]; then
  echo "Keeping the keys and the genesis block in $PWD"
  exit
fi

cryptogen generate --config "$here/crypto-config.yaml" --output .

echo '{"address": "assets:9999"}' >connection.json
echo '{"type": "ccaas", "label": "assets"}' >metadata.json
tar -czf code.tar.gz connection.json
tar -czf assets.tgz metadata.json code.tar.gz
rm connection.json metadata.json code.tar.gz
peer lifecycle chaincode calculatepackageid assets.tgz >assets.id

# The block comes last and whole, so a run that was cut short is repeated.
cp "$here/configtx.yaml" .
configtxgen -configPath . -profile TwoOrgs -channelID mychannel -outputBlock unfinished.block
mv unfinished.block mychannel.block
