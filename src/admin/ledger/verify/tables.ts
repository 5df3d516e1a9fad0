// The block index and the history, against copies that were built afresh from the blocks.
import { quote } from '../../../ledger/commit/conflicts.js';
import { FieldReader, prefixRange } from '../../../ledger/storage/encoding.js';
import type { Partition } from '../../../ledger/storage/partition.js';
import { type Pair, pairUp } from '../pairs.js';
import { Damage, type Findings } from './damage.js';

type Entry = [key: Buffer, value: Buffer];

/** What an entry is about. `block` is undefined for a transaction that came in a snapshot. */
interface Subject {
  readonly block: bigint | undefined;
  readonly name: string;
}

interface Table {
  readonly part: 'index' | 'history';
  /** By tag. */
  readonly subjects: Readonly<Record<string, (key: FieldReader, value: FieldReader) => Subject>>;
}

export const INDEX: Table = {
  part: 'index',
  subjects: {
    n: (key) => ({ block: key.ordered(), name: 'its place and checksum' }),
    e: (key) => ({ block: key.ordered(), name: 'its transactions' }),
    h: (_, value) => ({ block: value.ordered(), name: 'its hash' }),
    t: (key, value) => ({
      block: value.rest().length > 0 ? value.ordered() : undefined,
      name: `transaction ${quote(key.text())}`,
    }),
  },
};

export const HISTORY: Table = {
  part: 'history',
  subjects: {
    w(key) {
      const [namespace, name] = [key.text(), key.text()];
      return { block: key.ordered(), name: `key ${quote(name)} of ${quote(namespace)}` };
    },
  },
};

interface Comparison {
  readonly expected: Partition;
  readonly found: Partition;
  /** A pruned ledger may still have entries about the blocks below. */
  readonly firstBlock: bigint;
}

export async function compareTable(
  { part, subjects }: Table,
  { expected, found, firstBlock }: Comparison,
  findings: Findings,
): Promise<void> {
  for (const [tag, describe] of Object.entries(subjects)) {
    const range = prefixRange(found.key(tag));
    const order = (left: Entry, right: Entry): number => left[0].compare(right[0]);
    const subjectOf = ([key, value]: Entry): Subject =>
      describe(found.fieldsOf(key), new FieldReader(value));
    for await (const pair of pairUp(expected.scan(range), found.scan(range), order)) {
      findings.tick();
      const { left, right, either } = pair;
      if (left && right?.[1].equals(left[1])) continue;
      const { block, name } = subjectOf(either);
      const isPruned = right && (block ?? subjectOf(right).block ?? firstBlock) < firstBlock;
      if (!isPruned) findings.add(new Damage(part, block, `the entry for ${name} ${flawOf(pair)}`));
    }
  }
}

function flawOf({ left, right }: Pair<Entry>): string {
  if (!right) return 'is missing';
  return left ? 'does not match the block' : 'has no ground in the blocks';
}
