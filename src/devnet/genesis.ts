import { existsSync, readFileSync } from 'node:fs';
import { genesisBlock } from '../admin/configtx/genesis.js';
import { DEFAULT_BFT_OPTIONS } from '../admin/configtx/orderer-group.js';
import type {
  ConsensusProfile,
  OrganizationProfile,
  PolicySpecs,
  Profile,
} from '../admin/configtx/profile.js';
import {
  APPLICATION_POLICIES,
  applicationOrganizationPolicies,
  CHANNEL_POLICIES,
  ORDERER_POLICIES,
  ordererOrganizationPolicies,
} from '../admin/configtx/standard-policies.js';
import { readMspFolder } from '../msp/folder.js';
import { formatDuration } from '../runtime/settings/duration.js';
import { Block } from '../wire/pb/common.js';
import { replaceFile } from './folder.js';
import type { Material } from './material.js';
import { LOOPBACK } from './ports.js';
import { type ChannelShape, isImplicitMeta, type Shape } from './shape.js';

/** A fifth of Fabric's, so that a restart has a leader within two seconds. */
const RAFT_OPTIONS = { tickInterval: '100ms' };

/** A tool that calls one orderer is not kept waiting, nor is a burst refused. */
const BFT_OPTIONS = { requestForwardTimeout: '200ms', requestPoolSize: 100_000n };

export interface ChannelPlan {
  /** Raft by default, if there are cluster ports. */
  readonly shape?: Pick<Shape, 'consensus'>;
  readonly channel: ChannelShape;
  readonly material: Material;
  readonly ordererAddresses: readonly string[];
  /** One for each orderer, but none with solo. */
  readonly clusterPorts: readonly number[];
  /** By MSP ID, the port of each organisation's anchor peer. */
  readonly anchorPorts?: ReadonlyMap<string, number>;
}

/** The channel's genesis block. It is made once and kept in `file`, so every node gets the same. */
export function ensureGenesisBlock(file: string, plan: ChannelPlan): Block {
  if (!existsSync(file)) {
    replaceFile(file, Block.encode(genesisBlock(plan.channel.name, profileOf(plan))), {
      flush: true,
    });
  }
  return Block.decode(readFileSync(file));
}

function profileOf(plan: ChannelPlan): Profile {
  const { channel, material, ordererAddresses } = plan;
  const { mspId, organizationMsp } = material.orderer;
  const orderers = {
    name: mspId,
    msp: readMspFolder(organizationMsp, mspId),
    policies: ordererOrganizationPolicies(mspId),
    ordererEndpoints: ordererAddresses,
  };
  const members = material.organizations.filter((it) => channel.organizations.includes(it.mspId));
  return {
    capabilities: ['V3_0'],
    policies: CHANNEL_POLICIES,
    orderer: {
      consensus: consensusOf(plan),
      batchTimeoutMs: channel.batchTimeoutMs,
      batchSize: { maxMessageCount: channel.batchSize },
      organizations: [orderers],
      capabilities: ['V2_0'],
      policies: ORDERER_POLICIES,
    },
    application: {
      organizations: members.map(({ peer }) => ({
        name: peer.mspId,
        msp: readMspFolder(peer.organizationMsp, peer.mspId),
        policies: applicationOrganizationPolicies(peer.mspId),
        anchorPeers: anchorsOf(peer.mspId, plan),
      })),
      capabilities: ['V2_5'],
      policies: { ...APPLICATION_POLICIES, ...policiesOf(channel) },
    },
  };
}

function anchorsOf(
  mspId: string,
  { anchorPorts }: ChannelPlan,
): OrganizationProfile['anchorPeers'] {
  const port = anchorPorts?.get(mspId);
  return port === undefined ? undefined : [{ host: LOOPBACK, port }];
}

function consensusOf({ shape, channel, material, clusterPorts }: ChannelPlan): ConsensusProfile {
  if (clusterPorts.length === 0) return { type: 'solo' };
  const consenters = material.orderers.map(({ tlsCertificate, certificate, mspId }, at) => {
    const tls = readFileSync(tlsCertificate);
    const seat = { host: LOOPBACK, port: clusterPorts[at], clientTlsCert: tls, serverTlsCert: tls };
    return { ...seat, id: at + 1, mspId, identity: readFileSync(certificate) };
  });
  if (shape?.consensus !== 'bft') return { type: 'etcdraft', consenters, options: RAFT_OPTIONS };
  const requestBatchMaxInterval = formatDuration(channel.batchTimeoutMs);
  const options = { ...DEFAULT_BFT_OPTIONS, ...BFT_OPTIONS, requestBatchMaxInterval };
  return { type: 'BFT', consenters, options };
}

function policiesOf({ policies }: ChannelShape): PolicySpecs {
  return Object.fromEntries(
    Object.entries(policies).map(([name, rule]) => [
      name,
      { type: isImplicitMeta(rule) ? 'ImplicitMeta' : 'Signature', rule },
    ]),
  );
}
