import { sha256, sha256OfAll } from '../../wire/bytes.js';
import { type KVRead, QueryReads, type QueryReadsMerkleSummary } from '../../wire/pb/kvrwset.js';

/**
 * Folds the results of a range query into the form that Fabric puts in a read set: the reads
 * themselves while they are few, else the top level of a Merkle tree over them.
 *
 * Endorsers and committers must agree on every byte, so the tree has Fabric's exact shape: a node is
 * closed when it exceeds the degree, and so has one child more than the degree says.
 */
export class RangeSummary {
  readonly #degree: number;
  #reads: KVRead[] = [];
  /** The hashes not yet folded into a parent, from the leaves up. */
  readonly #levels: Buffer[][] = [];

  constructor(degree: number) {
    this.#degree = degree;
  }

  add(read: KVRead): void {
    this.#reads.push(read);
    if (this.#reads.length > this.#degree) this.#closeLeaf();
  }

  /** Call once, after the last read. */
  finish(): { rawReads?: QueryReads; readsMerkleHashes?: QueryReadsMerkleSummary } {
    if (this.#levels.length === 0) {
      return this.#reads.length === 0 ? {} : { rawReads: { kvReads: this.#reads } };
    }
    if (this.#reads.length > 0) this.#closeLeaf();
    let top: Buffer[] = [];
    for (const hashes of this.#levels) {
      // A lone hash moves up as it is.
      top = [...hashes, ...(top.length > 1 ? [sha256OfAll(top)] : top)];
    }
    const overflows = top.length > this.#degree;
    return {
      readsMerkleHashes: {
        maxDegree: this.#degree,
        maxLevel: this.#levels.length + (overflows ? 1 : 0),
        maxLevelHashes: overflows ? [sha256OfAll(top)] : top,
      },
    };
  }

  #closeLeaf(): void {
    let hash = sha256(QueryReads.encode({ kvReads: this.#reads }));
    this.#reads = [];
    for (let level = 0; ; level++) {
      const hashes = (this.#levels[level] ??= []);
      hashes.push(hash);
      if (hashes.length <= this.#degree) return;
      hash = sha256OfAll(hashes.splice(0));
    }
  }
}
