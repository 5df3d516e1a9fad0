import { LRUCache } from 'lru-cache';
import type { Identity } from '../../msp/identity.js';
import { combinationsFor, type Combinations } from '../../policy/combinations.js';
import { ChaincodeInterest } from '../../wire/pb/peer.js';
import type { PeerChannel } from '../channel.js';
import type { ChannelPeer } from '../gossip/channel/members.js';
import { LIFECYCLE_NAMESPACE } from '../lifecycle/definitions.js';
import { LEGACY_NAMESPACE } from '../lifecycle/legacy.js';
import {
  type ChannelView,
  NoLayoutError,
  type Qualifications,
  readQualifications,
  readRequirements,
  type Requirements,
} from './demands.js';
import { explain, listPeers, missingChaincode, missingMembership, ruledOut } from './objections.js';

/** These three hold for each channel. */
const MAX_CACHED_INTERESTS = 256;
const MAX_CACHED_INTEREST_BYTES = 2 * 1024 * 1024;
const MAX_CACHED_PLAN_BYTES = 8 * 1024 * 1024;
const BYTES_PER_QUANTITY = 64;

/** How many distinct peers must endorse, by the index of their group. Never empty. */
export type Layout = ReadonlyMap<number, number>;

export interface Plan {
  /** A peer may be in several groups, but counts for only one. Each group is in some layout. */
  readonly groups: readonly (readonly ChannelPeer[])[];
  /** Any one will do; the smallest come first. Never empty. */
  readonly layouts: readonly Layout[];
}

/** A plan with each peer's position in its place, or why there is none. */
type Outcome =
  { readonly groups: readonly (readonly number[])[]; readonly layouts: readonly Layout[] } | string;

interface Demands {
  readonly qualifications: Qualifications;
  readonly requirements: Requirements;
}

/** What has been worked out under one configuration and one set of chaincode definitions. */
interface Memory extends ChannelView {
  readonly demands: LRUCache<string, Promise<Demands>>;
  readonly outcomes: LRUCache<string, Outcome>;
  readonly forget: () => void;
}

/** Works out which peers of a channel can endorse what. */
export class Layouts {
  readonly #memories = new WeakMap<Channel, Memory>();
  readonly #serials = new WeakMap<Identity, number>();
  #nextSerial = 0;

  /** A client reaches only external endpoints. This peer also reaches itself and its organisation. */
  constructor(private readonly dialler: 'peer' | 'client' = 'peer') {}

  /**
   * `peers` includes this one. The search is repeated only when the interest, the definitions or
   * the peers' standing change, which heights do not. Throws `NoLayoutError`.
   */
  async plan(
    channel: Channel,
    peers: readonly ChannelPeer[],
    interest: ChaincodeInterest,
  ): Promise<Plan> {
    const memory = this.#memoryOf(channel);
    const asked = keyOf(interest);
    const demands = await demandsOf(memory, asked);
    let key = `${asked.length} ${asked}`;
    for (const peer of peers) {
      const lack = missingChaincode(peer, demands.qualifications) ?? '';
      key += `\n${this.#serialOf(peer)} ${peer.externalEndpoint} ${this.#reaches(peer)} ${lack}`;
    }
    let outcome = memory.outcomes.get(key);
    if (outcome === undefined) memory.outcomes.set(key, (outcome = this.#solve(demands, peers)));
    if (typeof outcome === 'string') throw new NoLayoutError(outcome);
    const groups = outcome.groups.map((group) => group.flatMap((index) => peers[index] ?? []));
    return { groups, layouts: outcome.layouts };
  }

  /**
   * The peers that have every chaincode and belong to every collection that is read, and why the
   * others do not. Throws `NoLayoutError` for an unknown chaincode or collection.
   */
  async eligible(
    channel: Channel,
    peers: readonly ChannelPeer[],
    { chaincodes }: ChaincodeInterest,
  ): Promise<{ peers: ChannelPeer[]; ruledOut: string }> {
    const calls = chaincodes.map((call) => ({ ...call, ...WITHOUT_KEY_POLICIES }));
    const asked = keyOf({ chaincodes: calls });
    const { qualifications } = await demandsOf(this.#memoryOf(channel), asked);
    const lines: string[] = [];
    const eligible = peers.filter((peer) => {
      const objection =
        missingMembership(peer, qualifications) ?? missingChaincode(peer, qualifications);
      if (objection !== undefined) lines.push(ruledOut(peer, objection));
      return objection === undefined;
    });
    return { peers: eligible, ruledOut: listPeers(lines) };
  }

  /** Unlike a PKI-ID, tells a peer from itself as it was listed under an earlier configuration. */
  #serialOf({ identity }: ChannelPeer): number {
    const serial = this.#serials.get(identity) ?? this.#nextSerial++;
    this.#serials.set(identity, serial);
    return serial;
  }

  #reaches(peer: ChannelPeer): boolean {
    if (this.dialler === 'client') return peer.externalEndpoint !== '';
    return peer.isSelf || peer.endpoint !== '';
  }

  #solve({ qualifications, requirements }: Demands, peers: readonly ChannelPeer[]): Outcome {
    const barrier = (peer: ChannelPeer): string | undefined =>
      this.#reaches(peer)
        ? missingMembership(peer, qualifications)
        : 'it has no external endpoint (peer.gossip.externalEndpoint)';
    const objection = (peer: ChannelPeer): string | undefined =>
      barrier(peer) ?? missingChaincode(peer, qualifications);
    const search = (among: readonly ChannelPeer[]): Combinations =>
      combinationsFor(
        requirements,
        among.map(({ identity }) => identity),
      );

    const usable = peers.filter((peer) => objection(peer) === undefined);
    const found = search(usable);
    const [smallest] = found.combinations;
    if (smallest?.length) return toLayouts(found, (at) => peers.indexOf(usable[at] as ChannelPeer));
    const unbarred = peers.filter((peer) => barrier(peer) === undefined);
    const phrase = smallest
      ? 'endorsement policy cannot be satisfied by choosing peers, since it asks for no signature'
      : unbarred.length > usable.length && search(unbarred).combinations.length > 0
        ? 'required chaincodes are not installed on sufficient peers'
        : 'no peer combination can satisfy the endorsement policy';
    const caveat = found.isComplete ? '' : ' (the search stopped at its limit)';
    return `${phrase}${caveat}: ${explain(requirements, peers, objection)}`;
  }

  #memoryOf(channel: Channel): Memory {
    const known = this.#memories.get(channel);
    if (known?.config === channel.config) return known;
    known?.forget();
    const forget = (): void => {
      this.#memories.delete(channel);
      unsubscribe();
    };
    const unsubscribe = channel.onCommit(({ configChanged, writtenNamespaces: written }) => {
      if (configChanged || written.has(LIFECYCLE_NAMESPACE) || written.has(LEGACY_NAMESPACE))
        forget();
    });
    const memory: Memory = {
      state: channel.ledger.state,
      config: channel.config,
      demands: new LRUCache({
        max: MAX_CACHED_INTERESTS,
        maxSize: MAX_CACHED_INTEREST_BYTES,
        sizeCalculation: (_, asked): number => asked.length + 1,
      }),
      outcomes: new LRUCache({ maxSize: MAX_CACHED_PLAN_BYTES, sizeCalculation: bytesOf }),
      forget,
    };
    this.#memories.set(channel, memory);
    return memory;
  }
}

type Channel = Pick<PeerChannel, 'config' | 'onCommit'> & {
  readonly ledger: Pick<PeerChannel['ledger'], 'state'>;
};

const WITHOUT_KEY_POLICIES = { keyPolicies: [], disregardNamespacePolicy: false };

function keyOf(interest: ChaincodeInterest): string {
  try {
    return ChaincodeInterest.encode(interest).toString('latin1');
  } catch (error) {
    // The reader takes deeper nesting than the writer has stack for.
    if (!(error instanceof RangeError)) throw error;
    throw new NoLayoutError("the policies are too large to plan for: a key's is nested too deep");
  }
}

/** Requests that arrive together share one reading. A failure is not kept. */
function demandsOf(memory: Memory, asked: string): Promise<Demands> {
  const known = memory.demands.get(asked);
  if (known) return known;
  // Decoded afresh, so that the cache holds no view into a large request.
  const { chaincodes } = ChaincodeInterest.decode(Buffer.from(asked, 'latin1'));
  const demands = readQualifications(memory, chaincodes).then(async (qualifications) => ({
    qualifications,
    requirements: await readRequirements(memory, chaincodes),
  }));
  memory.demands.set(asked, demands);
  demands.catch(() => memory.demands.delete(asked));
  return demands;
}

/** Counts each combination's signatures by group, and keeps only the groups that are used. */
function toLayouts(
  { groups, combinations }: Combinations,
  positionOf: (signer: number) => number,
): Outcome {
  const used = [...new Set(combinations.flat())].sort((a, b) => a - b);
  const layouts = combinations.map((combination) => {
    const layout = new Map<number, number>();
    for (const group of combination.map((it) => used.indexOf(it))) {
      layout.set(group, (layout.get(group) ?? 0) + 1);
    }
    return layout;
  });
  return { groups: used.map((group) => groups[group]?.map(positionOf) ?? []), layouts };
}

function bytesOf(outcome: Outcome, key: string): number {
  if (typeof outcome === 'string') return key.length + outcome.length;
  return outcome.layouts.reduce((sum, { size }) => sum + size * BYTES_PER_QUANTITY, key.length);
}
