#!/bin/sh
# contract.sh HOST:PORT serves the example contract, as the package that generate.sh made.
set -eu
package_id=$(cat assets.id)
cd "$(dirname "$0")/../../examples/contract"
exec node "$(node --print 'require.resolve("fabric-shim/cli.js")')" server \
  --chaincode-address "$1" --chaincode-id "$package_id"
