import { StorageError } from '../../../ledger/errors.js';
import { isCorruption, isDatabaseFault, isMissingFile } from '../../../ledger/repair/faults.js';
import { SnapshotError } from '../../../ledger/snapshot/file-stream.js';
import { messageOf } from '../../../wire/errors.js';

export type Part =
  'blocks' | 'snapshot' | 'commit hashes' | 'index' | 'state' | 'history' | 'private data';

/** A verdict: part of a ledger is not what its blocks say that it must be. */
export class Damage extends Error {
  override readonly name = 'Damage';

  /** `block` is the one concerned, where that can be told. */
  constructor(
    readonly part: Part,
    readonly block: bigint | undefined,
    readonly problem: string,
  ) {
    super(`damage in the ${part}${block === undefined ? '' : ` at block ${block}`}: ${problem}`);
  }
}

/** A database is in the order of its keys, so all of it is read to find the earliest damage. */
export class Findings {
  #earliest: Damage | undefined;
  #count = 0;
  #entries = 0;

  constructor(private readonly progress: (entries: number) => void) {}

  tick(entries = 1): void {
    this.progress((this.#entries += entries));
  }

  add(damage: Damage): void {
    this.#count++;
    if (!this.#earliest || (damage.block ?? -1n) < (this.#earliest.block ?? -1n)) {
      this.#earliest = damage;
    }
  }

  throwEarliest(): void {
    if (!this.#earliest) return;
    const { part, block, problem } = this.#earliest;
    const others = this.#count > 1 ? ` (and ${this.#count - 1} more)` : '';
    throw new Damage(part, block, problem + others);
  }
}

/** Runs `read`, and takes a store whose contents make no sense for damage. Other faults stay faults. */
export async function reading<T>(part: Part, read: () => Promise<T>): Promise<T> {
  try {
    return await read();
  } catch (error) {
    if (!isSenseless(error)) throw error;
    throw new Damage(part, undefined, `it cannot be read: ${messageOf(error)}`);
  }
}

function isSenseless(error: unknown): boolean {
  if (error instanceof SnapshotError || isCorruption(error)) return true;
  if (isDatabaseFault(error) && isMissingFile(error)) return true;
  if (error instanceof StorageError)
    return / is damaged|this peer did not write/.test(error.message);
  // A length in a stored entry that is absurd.
  return error instanceof RangeError && 'code' in error && error.code === 'ERR_OUT_OF_RANGE';
}
