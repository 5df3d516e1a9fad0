// How the peers of several organisations come to know each other.
import { configValue } from '../admin/configtx/group.js';
import { discoverPeers } from '../admin/discover.js';
import { propose, signedBy } from '../admin/governance/proposal.js';
import { fetchConfig, submitUpdate } from '../admin/governance/submit.js';
import type { Endpoint, PeerAccess } from '../admin/peer/connection.js';
import { splitAddress } from '../runtime/address.js';
import { AnchorPeers } from '../wire/pb/peer.js';
import type { Each } from './material.js';
import { LOOPBACK, PATIENCE_MS } from './nodes.js';

export interface Administrator extends PeerAccess {
  readonly mspId: string;
  readonly orderer: Endpoint;
  readonly channelId: string;
}

/** Makes each peer its organisation's anchor. The genesis block cannot, since ports may change. */
export async function ensureAnchors(admins: Each<Administrator>): Promise<void> {
  const [{ channelId, signer, peer, orderer }] = admins;
  const access = { channelId, source: { signer, peer }, timeoutMs: PATIENCE_MS };
  const { config } = await fetchConfig(access);
  const proposal = propose(config, (root) => {
    const organizations = root.groups.get('Application')?.groups;
    for (const admin of admins) {
      const anchorPeers = [{ host: LOOPBACK, port: splitAddress(admin.peer.address).port }];
      const value = configValue(AnchorPeers.encode({ anchorPeers }));
      organizations?.get(admin.mspId)?.values.set('AnchorPeers', value);
    }
    return [];
  });
  if (!proposal) return;
  const signers = admins.map((admin) => admin.signer);
  await submitUpdate(access, orderer, config, signedBy(proposal.transaction, signers));
}

/** Whether a peer knows of so many that can run the chaincode, itself among them. */
export async function knowsEndorsers(
  admin: Administrator,
  chaincode: string,
  count: number,
): Promise<boolean> {
  const peers = await discoverPeers(admin, admin.channelId);
  return peers.filter(({ chaincodes }) => chaincodes.includes(chaincode)).length >= count;
}
