# Four images that differ in their default command, as Fabric's do. Each has every program.
#
#   docker build --target peer    --tag ledgerd-peer .
#   docker build --target orderer --tag ledgerd-orderer .
#   docker build --target ca      --tag ledgerd-ca .
#   docker build --target tools   --tag ledgerd-tools .
ARG NODE_IMAGE=node:24-bookworm-slim

# Leaves in package/ what `npm pack` ships, with the locked versions of its dependencies.
FROM ${NODE_IMAGE} AS build
WORKDIR /src
COPY package.json package-lock.json ./
RUN npm ci --ignore-scripts --include=dev
COPY . .
RUN npm pack --silent \
  && tar -xzf ledgerd-*.tgz \
  && cp package-lock.json package \
  && npm ci --prefix package --ignore-scripts --omit=dev

FROM ${NODE_IMAGE} AS base
LABEL org.opencontainers.image.title="ledgerd" org.opencontainers.image.licenses="Apache-2.0"
ENV FABRIC_CFG_PATH=/etc/hyperledger/fabric
COPY --from=build /src/package /opt/ledgerd
COPY --from=build /src/package/sampleconfig /etc/hyperledger/fabric
# A new volume takes its owner from the folder that it covers, so those folders are made here.
# Fabric's sample compose files make /root the working folder, which must then be enterable.
RUN ln -s /opt/ledgerd/bin/ledgerd.js /usr/local/bin/ledgerd \
  && ledgerd shims /usr/local/bin \
  && mkdir -p /var/hyperledger/production/orderer /var/hyperledger/shared \
  && chown -R 1000:1000 /var/hyperledger \
  && chmod 755 /root
# Node's image has an entry point that would hand a mistyped command to node.
ENTRYPOINT []
VOLUME /var/hyperledger
USER 1000:1000

FROM base AS tools
USER 0:0
# Scripts written for Fabric's tools image count on these.
RUN apt-get update \
  && apt-get install --yes --no-install-recommends ca-certificates curl jq \
  && rm -rf /var/lib/apt/lists/*
USER 1000:1000
CMD ["bash"]

FROM base AS ca
ENV FABRIC_CA_HOME=/etc/hyperledger/fabric-ca-server
USER 0:0
RUN install -d -o 1000 -g 1000 -m 700 /etc/hyperledger/fabric-ca-server
USER 1000:1000
VOLUME /etc/hyperledger/fabric-ca-server
EXPOSE 7054
HEALTHCHECK --interval=10s --timeout=10s --start-period=1m CMD ["ledgerd", "health", "ca"]
# No well-known password: the first start takes its registrar from FABRIC_CA_SERVER_BOOT.
CMD ["fabric-ca-server", "start"]

FROM base AS orderer
EXPOSE 7050
HEALTHCHECK --interval=10s --timeout=10s --start-period=5m CMD ["ledgerd", "health", "orderer"]
CMD ["orderer", "start"]

FROM base AS peer
EXPOSE 7051
HEALTHCHECK --interval=10s --timeout=10s --start-period=5m CMD ["ledgerd", "health", "peer"]
CMD ["peer", "node", "start"]
