#!/bin/sh
# Joins every node to mychannel and defines the chaincode. What an earlier run did is skipped.
set -eu
# shellcheck source=deploy/network/admin.sh
. "$(dirname "$0")/admin.sh"

# Nodes may still be starting, electing a leader or catching up.
patiently() {
  attempts=1
  until "$@"; do
    if [ $((attempts += 1)) -gt 60 ]; then
      echo "Giving up on: $*" >&2
      return 1
    fi
    sleep 1
  done
}

# osnadmin exits with 0 whatever the orderer answers.
join_orderer() {
  on_orderer "$1" list | grep '^Status: 200' && return
  reply=$(on_orderer "$1" join --config-block mychannel.block)
  echo "$reply"
  echo "$reply" | grep -q '^Status: 201'
}

join_peer() {
  peer channel list | grep -x mychannel || peer channel join --blockpath mychannel.block
}

install_package() {
  lifecycle queryinstalled | grep -F "$package_id" || lifecycle install assets.tgz
}

approve() {
  is_committed ||
    definition checkcommitreadiness --channelID mychannel | grep "$CORE_PEER_LOCALMSPID: true" ||
    ordered definition approveformyorg --package-id "$package_id"
}

commit() { is_committed || endorsed ordered definition commit; }
is_committed() { lifecycle querycommitted --channelID mychannel | grep '^Name: assets,'; }
definition() { lifecycle "$@" --name assets --version 1 --sequence 1; }
lifecycle() { peer lifecycle chaincode "$@"; }

package_id=$(cat assets.id)
for orderer in 1 2 3; do patiently join_orderer "$orderer"; done
for step in join_peer install_package approve; do
  for org in 1 2; do patiently as_org "$org" "$step"; done
done
patiently as_org 1 commit
echo 'The network is ready.'
