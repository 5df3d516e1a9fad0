// One channel, as its members' admins see to it. A step that an earlier run took is skipped.
import { configValue } from '../admin/configtx/group.js';
import { type DiscoveredPeer, discoverPeers } from '../admin/discover.js';
import {
  fetchBlock,
  getChannelInfo,
  joinChannel,
  listChannels,
  RefusedBlockError,
} from '../admin/peer/channel.js';
import type { Endpoint, OrdererAccess, PeerAccess } from '../admin/peer/connection.js';
import { splitAddress } from '../runtime/address.js';
import { sleep } from '../runtime/backoff.js';
import { wholeBlock } from '../wire/block.js';
import { Block, Status } from '../wire/pb/common.js';
import { AnchorPeers } from '../wire/pb/peer.js';
import type { Signer } from '../wire/signing.js';
import { PATIENCE_MS } from './connection.js';
import { LOOPBACK } from './ports.js';
import type { Each } from './shape.js';

const POLL_MS = 25;

/** An organisation's admin, and how it reaches its own peers and the orderers. */
export interface Administrator extends PeerAccess, OrdererAccess {
  readonly mspId: string;
  readonly peers: Each<Endpoint>;
}

export class DevChannel {
  /** Every member's peers, each with its own admin. */
  readonly peers: readonly PeerAccess[];
  /** By chaincode, the sequence that every peer was given the means to run. */
  readonly sequences = new Map<string, bigint>();

  constructor(
    readonly id: string,
    readonly admins: Each<Administrator>,
    /** Whether this run made it, so that no peer has joined and its anchors are right. */
    readonly isNew: boolean,
    private readonly stopping: AbortSignal,
  ) {
    this.peers = admins.flatMap(({ signer, peers }) => peers.map((peer) => ({ signer, peer })));
  }

  /** Resolves once every peer has joined, and has the orderer's blocks. */
  async join(genesis: Block): Promise<void> {
    const { isNew } = this;
    const bytes = Block.encode(genesis);
    await settleAll(
      this.peers.map(async (access) => {
        const hasJoined = !isNew && (await listChannels(access)).includes(this.id);
        if (!hasJoined) await joinChannel(access, bytes);
      }),
    );
    if (!isNew) await this.catchUp();
  }

  /** Resolves once every peer has the orderer's blocks. */
  async catchUp(): Promise<void> {
    const [{ signer, orderer }] = this.admins;
    const newest = await newestBlock({ signer, orderer }, this.id, this.stopping);
    await this.onEachPeer('is not getting blocks', async (access) => {
      return (await getChannelInfo(access, this.id)).height > newest;
    });
  }

  /** Makes each organisation's first peer its anchor, where it listens in this run. */
  async anchor(): Promise<void> {
    if (this.isNew || this.peers.length === 1) return;
    const { propose, signedBy } = await import('../admin/governance/proposal.js');
    const { fetchConfig, submitUpdate } = await import('../admin/governance/submit.js');
    const [{ signer, peer, orderer }] = this.admins;
    const access = { channelId: this.id, source: { signer, peer }, timeoutMs: PATIENCE_MS };
    const { config } = await fetchConfig(access);
    const proposal = propose(config, (root) => {
      const organizations = root.groups.get('Application')?.groups;
      for (const admin of this.admins) {
        const anchorPeers = [{ host: LOOPBACK, port: splitAddress(admin.peer.address).port }];
        const value = configValue(AnchorPeers.encode({ anchorPeers }));
        organizations?.get(admin.mspId)?.values.set('AnchorPeers', value);
      }
      return [];
    });
    if (!proposal) return;
    const signers = this.admins.map((admin): Signer => admin.signer);
    await submitUpdate(access, orderer, config, signedBy(proposal.transaction, signers));
  }

  /** Resolves once each peer's gateway knows that all the others run these chaincodes. */
  async acquainted(chaincodes: readonly string[]): Promise<void> {
    if (this.peers.length === 1) return;
    const sequences = [...this.sequences].filter(([name]) => chaincodes.includes(name));
    const runsAll = ({ versions }: DiscoveredPeer): boolean =>
      sequences.every(([name, sequence]) => versions.get(name) === String(sequence));
    await this.onEachPeer('does not find the others', async (access) => {
      return (await discoverPeers(access, this.id)).filter(runsAll).length >= this.peers.length;
    });
  }

  private async onEachPeer(
    problem: string,
    holds: (access: PeerAccess) => Promise<boolean>,
  ): Promise<void> {
    for (const access of this.peers) {
      const what = `the peer at ${access.peer.address} ${problem} on channel ${this.id}`;
      await waitFor(async () => (await holds(access)) || undefined, what, this.stopping);
    }
  }
}

/** Its number. With Raft, an orderer answers only once it knows of a leader. */
export function newestBlock(
  access: OrdererAccess,
  channelId: string,
  stopping: AbortSignal,
): Promise<bigint> {
  const attempt = async (): Promise<bigint | undefined> => {
    try {
      return wholeBlock(await fetchBlock(access, { channelId, block: 'newest' })).header.number;
    } catch (error) {
      if (error instanceof RefusedBlockError && error.status === Status.SERVICE_UNAVAILABLE) return;
      throw error;
    }
  };
  return waitFor(attempt, `the orderers of channel ${channelId} elect no leader`, stopping);
}

/** `Promise.all`, but that it fails only when nothing is left running. */
export async function settleAll<T extends readonly unknown[] | []>(
  tasks: T,
): Promise<{ -readonly [At in keyof T]: Awaited<T[At]> }> {
  await Promise.allSettled(tasks);
  return Promise.all(tasks);
}

async function waitFor<T>(
  attempt: () => Promise<T | undefined>,
  problem: string,
  stopping: AbortSignal,
): Promise<T> {
  const deadline = performance.now() + PATIENCE_MS;
  for (;;) {
    stopping.throwIfAborted();
    const outcome = await attempt();
    if (outcome !== undefined) return outcome;
    if (performance.now() > deadline)
      throw new Error(`${problem}; FABRIC_LOGGING_SPEC=info shows why`);
    await sleep(POLL_MS, stopping);
  }
}
