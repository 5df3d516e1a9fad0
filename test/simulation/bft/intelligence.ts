// What the traitors know and can make. They read every link, and hold only their own keys.
import { digestOf, metadataOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import type { Init } from '../../../src/wire/codec.js';
import {
  type BftMessage,
  type Proposal,
  type SignedViewData,
  ViewData,
} from '../../../src/wire/pb/bft.js';
import type { World } from './consenter.js';

export type Outgoing = Init<BftMessage>;

/** What a node is asked to vote for. */
export interface Offer {
  readonly view: bigint;
  readonly seq: bigint;
  readonly digest: string;
}

export interface Report {
  readonly signed: SignedViewData;
  readonly data: ViewData;
}

const REMEMBERED_MESSAGES = 200;

export class Intelligence {
  readonly world: World;
  /** Some of all that was ever sent. */
  readonly overheard: Buffer[] = [];
  /** By sequence and digest. */
  readonly #proposals = new Map<bigint, Map<string, Proposal>>();
  /** What honest nodes have reported, by view and signer. */
  readonly #reports = new Map<bigint, Map<bigint, Report>>();
  #serial = 0;

  constructor(world: World) {
    this.world = world;
  }

  overhear(from: bigint, { prePrepare, viewData }: BftMessage, payload: Buffer): void {
    const { random, traitors } = this.world;
    this.overheard[Math.min(this.overheard.length, random.between(0, REMEMBERED_MESSAGES))] =
      payload;
    if (prePrepare?.proposal) this.#learn(prePrepare.proposal);
    if (viewData && !traitors.includes(from)) {
      const data = ViewData.decode(viewData.rawViewData);
      inner(this.#reports, data.nextView).set(from, { signed: viewData, data });
    }
  }

  proposalsFor(sequence: bigint): Proposal[] {
    return [...inner(this.#proposals, sequence).values()];
  }

  reportsFor(view: bigint): Report[] {
    return [...inner(this.#reports, view).values()];
  }

  /** As good as the original, with another request: a traitor may be a client too. */
  rivalOf(proposal: Proposal): Proposal {
    const { bytes } = this.world.notary.authorize(`rival-${++this.#serial}`);
    return this.#learn({ ...proposal, payload: bytes });
  }

  /** With a request that no client has signed. */
  forgeryOf(proposal: Proposal): Proposal {
    return this.#learn({ ...proposal, payload: Buffer.from(`forged-${++this.#serial}`) });
  }

  signReport(signer: bigint, report: Init<ViewData>): SignedViewData {
    const rawViewData = ViewData.encode(report);
    return { rawViewData, signer, signature: this.world.notary.sign(signer, rawViewData) };
  }

  #learn(proposal: Proposal): Proposal {
    inner(this.#proposals, metadataOf(proposal)?.latestSequence ?? 0n).set(
      digestOf(proposal),
      proposal,
    );
    return proposal;
  }
}

function inner<A, B, V>(maps: Map<A, Map<B, V>>, key: A): Map<B, V> {
  const map = maps.get(key) ?? new Map<B, V>();
  maps.set(key, map);
  return map;
}
