import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { genesisBlock } from '../admin/configtx/genesis.js';
import type { Profile } from '../admin/configtx/profile.js';
import {
  APPLICATION_POLICIES,
  applicationOrganizationPolicies,
  CHANNEL_POLICIES,
  ORDERER_POLICIES,
  ordererOrganizationPolicies,
} from '../admin/configtx/standard-policies.js';
import { readMspFolder } from '../msp/folder.js';
import { Block } from '../wire/pb/common.js';
import type { Material } from './material.js';

/** A developer waits for each transaction, so a block does not wait long for a second one. */
const BATCH_TIMEOUT_MS = 20;

export interface ChannelPlan {
  readonly channelId: string;
  readonly material: Material;
  readonly ordererAddress: string;
}

/** The channel's genesis block. It is made once and kept in `file`, so every node gets the same. */
export function ensureGenesisBlock(file: string, plan: ChannelPlan): Block {
  if (!existsSync(file)) {
    const bytes = Block.encode(genesisBlock(plan.channelId, profileOf(plan)));
    writeFileSync(`${file}.draft`, bytes, { flush: true });
    renameSync(`${file}.draft`, file);
  }
  return Block.decode(readFileSync(file));
}

function profileOf({ material: { orderer, organizations }, ordererAddress }: ChannelPlan): Profile {
  const orderers = {
    name: orderer.mspId,
    msp: readMspFolder(orderer.organizationMsp, orderer.mspId),
    policies: ordererOrganizationPolicies(orderer.mspId),
    ordererEndpoints: [ordererAddress],
  };
  const peers = organizations.map(({ peer }) => ({
    name: peer.mspId,
    msp: readMspFolder(peer.organizationMsp, peer.mspId),
    policies: applicationOrganizationPolicies(peer.mspId),
  }));
  return {
    capabilities: ['V3_0'],
    policies: CHANNEL_POLICIES,
    orderer: {
      batchTimeoutMs: BATCH_TIMEOUT_MS,
      organizations: [orderers],
      capabilities: ['V2_0'],
      policies: ORDERER_POLICIES,
    },
    application: { organizations: peers, capabilities: ['V2_5'], policies: APPLICATION_POLICIES },
  };
}
