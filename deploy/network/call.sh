#!/bin/sh
# Calls the example contract as Org1's administrator.
set -eu
# shellcheck source=deploy/network/admin.sh
. "$(dirname "$0")/admin.sh"

case "$#:${1-}" in
2:invoke) as_org 1 endorsed ordered peer chaincode invoke --name assets --ctor "$2" ;;
2:query) as_org 1 peer chaincode query --channelID mychannel --name assets --ctor "$2" ;;
*)
  echo 'Usage: call.sh invoke|query '\''{"Args": ["FUNCTION", "ARGUMENT", ...]}'\' >&2
  exit 2
  ;;
esac
