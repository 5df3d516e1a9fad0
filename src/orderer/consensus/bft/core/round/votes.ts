// What the other consenters have said about the next few sequences: one message of each kind from
// each, so that a node that is a little behind, or about to enter a view, loses nothing.
import type { Commit, Prepare, Signature } from '../../../../../wire/pb/bft.js';
import type { Offer, State } from '../state.js';

const WINDOW_SEQUENCES = 16n;
/** What one consenter's early proposals may take. There is room for two of any size. */
const MAX_OFFER_BYTES = 64 * 1024 * 1024;

export interface HeldOffer {
  readonly offer: Offer;
  readonly bytes: number;
  digest?: string;
  refused?: boolean;
}

export interface HeldCommit {
  readonly digest: string;
  readonly signature: Signature;
  verified: boolean;
}

/** Each by its sender. */
export interface Slot {
  readonly offers: Map<bigint, HeldOffer>;
  readonly prepares: Map<bigint, Prepare>;
  readonly commits: Map<bigint, HeldCommit>;
}

export class Votes {
  readonly #state: State;
  readonly #slots = new Map<bigint, Slot>();

  constructor(state: State) {
    this.#state = state;
  }

  /** Of the sequence to be decided. */
  get current(): Slot {
    return this.#slot(this.#state.sequence);
  }

  addOffer(from: bigint, offer: Offer, bytes: number): void {
    if (!this.inWindow(offer.seq)) return;
    const isEarly = offer.seq > this.#state.sequence + 1n;
    if (isEarly && this.#offerBytesOf(from) + bytes > MAX_OFFER_BYTES) return;
    const { offers } = this.#slot(offer.seq);
    const isNewer = offer.view > (offers.get(from)?.offer.view ?? -1n);
    if (isNewer) offers.set(from, { offer, bytes });
  }

  addPrepare(from: bigint, prepare: Prepare): void {
    if (!this.inWindow(prepare.seq)) return;
    const { prepares } = this.#slot(prepare.seq);
    if (prepare.view > (prepares.get(from)?.view ?? -1n)) prepares.set(from, prepare);
  }

  /** A signature holds whatever view the message names, so that is not kept. */
  addCommit(from: bigint, { seq, digest, signature }: Commit): void {
    if (!this.inWindow(seq) || signature?.signer !== from) return;
    const { commits } = this.#slot(seq);
    if (commits.get(from)?.digest === digest) return;
    // To the back of the queue, or a liar that keeps replacing its own would always be checked first.
    commits.delete(from);
    commits.set(from, { digest, signature, verified: false });
  }

  inWindow(seq: bigint): boolean {
    const { sequence } = this.#state;
    return seq >= sequence && seq < sequence + WINDOW_SEQUENCES;
  }

  /** Forgets what is decided, and what was said by nodes that have left. */
  prune(): void {
    const { sequence, membership } = this.#state;
    for (const [seq, { offers, prepares, commits }] of this.#slots) {
      if (seq < sequence) this.#slots.delete(seq);
      for (const held of [offers, prepares, commits]) {
        for (const id of held.keys()) if (!membership.nodes.includes(id)) held.delete(id);
      }
    }
  }

  #offerBytesOf(from: bigint): number {
    let bytes = 0;
    for (const { offers } of this.#slots.values()) bytes += offers.get(from)?.bytes ?? 0;
    return bytes;
  }

  #slot(seq: bigint): Slot {
    let slot = this.#slots.get(seq);
    if (!slot) {
      slot = { offers: new Map(), prepares: new Map(), commits: new Map() };
      this.#slots.set(seq, slot);
    }
    return slot;
  }
}
