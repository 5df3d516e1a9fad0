// Gossip nodes in one process, over real TLS, with channels that are only a configuration.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import type { ChannelConfig } from '../../src/channel/config.js';
import type { CommittedBlock, PeerChannel } from '../../src/peer/channel.js';
import { createMesh } from '../../src/peer/gossip/start.js';
import { loadPeerNode } from '../../src/peer/node.js';
import { createGrpcServer } from '../../src/peer/services.js';
import { peerSettings, type PeerSettingsInit } from '../../src/peer/settings.js';
import { splitAddress } from '../../src/runtime/address.js';
import { createChannel, organizationProfile } from './channel.js';
import { temporaryFolder } from './folders.js';
import type { TestOrganization, TestSigner } from './organizations.js';
import { capturedLogging } from './runtime.js';

export type MeshNode = Awaited<ReturnType<typeof startMeshNode>>;

/** Settles in a moment, yet takes no peer for dead on a busy machine. */
const QUICK = {
  aliveTimeInterval: 100,
  aliveExpirationTimeout: 20_000,
  reconnectInterval: 100,
  maxConnectionAttempts: 1000,
  pullInterval: 100,
  connTimeout: 10_000,
  dialTimeout: 10_000,
};
export const PATIENTLY = { timeout: 15_000, interval: 20 };

export interface MeshNodeOptions {
  signer?: TestSigner;
  address?: string;
  /** Leaves it without an external endpoint. */
  hidden?: boolean;
  tls?: boolean;
  bootstrap?: readonly { address: string }[];
  gossip?: NonNullable<PeerSettingsInit['peer']>['gossip'];
}

/** Its internal endpoint is at 127.0.0.1, and its external one at localhost. */
export async function startMeshNode(org: TestOrganization, options: MeshNodeOptions = {}) {
  const { signer = org.enroll('peer'), address = '127.0.0.1:0', bootstrap = [] } = options;
  const home = temporaryFolder();
  const file = (name: string, pem: Buffer) => (
    writeFileSync(join(home, name), pem),
    { file: name }
  );
  const { certPem, keyPem } = org.tls();
  const peer = {
    address,
    listenAddress: address,
    localMspId: org.mspId,
    mspConfigPath: org.writeMspFolder(join(home, 'msp'), signer),
    tls: {
      enabled: options.tls ?? true,
      cert: file('tls.crt', certPem),
      key: file('tls.key', keyPem),
      rootcert: file('ca.crt', org.tlsCa.certPem),
    },
    gossip: {
      ...QUICK,
      bootstrap: bootstrap.map((it) => it.address),
      externalEndpoint: options.hidden ? '' : address.replace('127.0.0.1', 'localhost'),
      ...options.gossip,
    },
  };
  const { logging, lines } = capturedLogging();
  const settings = peerSettings({ peer, metrics: { provider: 'prometheus' } }, home);
  const node = await loadPeerNode(settings, logging);
  const server = createGrpcServer(node);
  const channels = configuredChannels();
  const mesh = createMesh(node, server, channels);
  const stop = () => (mesh.stop(), server.stop(0));
  onTestFinished(stop);
  node.endpoints.listeningOn(await server.listen());
  mesh.start();
  const logged = (text: string) => lines.filter((line) => line.includes(text));
  const { id } = mesh.self;
  const parts = { org, signer, node, mesh, id, stop, logged, configure: channels.configure };
  return { ...parts, address: node.endpoints.internal };
}

function configuredChannels() {
  const open = new Map<string, { config: ChannelConfig; commit: (() => void)[] }>();
  const listeners: ((channel: PeerChannel) => void)[] = [];
  const reconfigured = { configChanged: true } as CommittedBlock;
  return {
    list: () => [...open.values()] as unknown as PeerChannel[],
    onOpen: (listener: (channel: PeerChannel) => void) => void listeners.push(listener),
    /** Joins the channel, or changes its configuration. */
    configure: (config: ChannelConfig) => {
      const joined = open.get(config.channelId);
      if (joined) return Object.assign(joined, { config }).commit.forEach((tell) => tell());
      const commit: (() => void)[] = [];
      const onCommit = (tell: (it: CommittedBlock) => void) =>
        commit.push(() => tell(reconfigured));
      const channel = { id: config.channelId, config, commit, onCommit };
      open.set(channel.id, channel);
      for (const listener of listeners) listener(channel as unknown as PeerChannel);
    },
  };
}

export function channelOf(
  orgs: TestOrganization[],
  { anchors = [] as MeshNode[], revoked = [] as MeshNode[], channelId = 'mychannel' } = {},
) {
  const organizations = orgs.map((org) => {
    const own = (nodes: MeshNode[]) => nodes.filter((node) => node.org === org);
    return {
      ...organizationProfile(org),
      ...(own(revoked).length > 0 && {
        msp: org.mspConfigWith({ revoked: own(revoked).map(({ signer }) => signer) }),
      }),
      anchorPeers: own(anchors).map(({ node }) => splitAddress(node.endpoints.external)),
    };
  });
  return createChannel({ channelId, orgs, application: { organizations } }).config;
}

/** Waits until the live members of `node` are exactly `others`. */
export function sees(node: MeshNode, ...others: { id: string }[]) {
  const ids = (peers: readonly { id: string }[]) => peers.map(({ id }) => id).sort();
  return expect.poll(() => ids(node.mesh.members()), PATIENTLY).toEqual(ids(others));
}

export async function allAcquainted(...nodes: MeshNode[]) {
  for (const node of nodes) await sees(node, ...nodes.filter((other) => other !== node));
}
