import { expect, it } from 'vitest';
import type { Init } from '../../src/wire/codec.js';
import { firstDifference } from '../../src/wire/disagreement.js';
import { HashedRWSet, KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { ChaincodeAction, ProposalResponsePayload } from '../../src/wire/pb/peer.js';
import { TxReadWriteSet } from '../../src/wire/pb/rwset.js';

interface Simulation {
  open?: Init<KVRWSet>;
  hidden?: Init<HashedRWSet>;
  action?: Init<ChaincodeAction>;
}

function payloadOf({ open = {}, hidden = {}, action }: Simulation) {
  const collection = { collectionName: 'deals', hashedRwset: HashedRWSet.encode(hidden) };
  const set = { namespace: 'cc', rwset: KVRWSet.encode(open), collectionHashedRwset: [collection] };
  const results = TxReadWriteSet.encode({ nsRwset: [set] });
  return ProposalResponsePayload.encode({
    extension: ChaincodeAction.encode({ results, ...action }),
  });
}

const keyHash = Buffer.of(0xab);
const bytes = (n: number) => Buffer.from(`secret ${n}`);
const read = (n: number) => ({ key: 'r', version: { blockNum: BigInt(n) } });
const writes = (n: number) => [{ key: 'w', value: bytes(n) }];

it.each<[string, (n: number) => Simulation]>([
  ['the write of key "w" in cc', (n) => ({ open: { writes: writes(n) } })],
  ['the read of key "r" in cc', (n) => ({ open: { reads: [read(n)], writes: writes(n) } })],
  [
    'the read of key "r" in cc',
    (n) => ({ open: { reads: n > 1 ? [read(n)] : [], writes: writes(n) } }),
  ],
  [
    'the read of key "r" in cc',
    (n) => ({ open: { rangeQueriesInfo: [{ rawReads: { kvReads: [read(n)] } }] } }),
  ],
  [
    'range query 1 in cc, from key "a"',
    (n) => ({ open: { rangeQueriesInfo: [{ startKey: 'a', itrExhausted: n > 1 }] } }),
  ],
  [
    'the endorsement policy of key "k" in cc',
    (n) => ({ open: { metadataWrites: [{ key: 'k', entries: [{ value: bytes(n) }] }] } }),
  ],
  [
    'the write of the key with hash ab in collection deals of cc',
    (n) => ({ hidden: { hashedWrites: [{ keyHash, valueHash: bytes(n) }] } }),
  ],
  [
    'the read of the key with hash ab in collection deals of cc',
    (n) => ({ hidden: { hashedReads: [{ keyHash, version: read(n).version }] } }),
  ],
  ["the chaincode's event", (n) => ({ action: { events: bytes(n) } })],
  [
    "the payload of the chaincode's response",
    (n) => ({ action: { response: { payload: bytes(n) } } }),
  ],
  ['the encoding of their responses', (n) => ({ action: { results: Buffer.alloc(n, 0xff) } })],
])('names %s', (difference, simulation) => {
  expect(firstDifference(payloadOf(simulation(1)), payloadOf(simulation(2)))).toBe(difference);
});

it('does not let long names or large sets multiply its work', () => {
  const payload = (namespace: string, rwset: Init<KVRWSet>) => {
    const nsRwset = [{ namespace, rwset: KVRWSet.encode(rwset) }];
    return payloadOf({ action: { results: TxReadWriteSet.encode({ nsRwset }) } });
  };
  const against = (theirs: Buffer) => firstDifference(payloadOf({}), theirs);
  const longName = against(payload('n'.repeat(2000), { reads: [read(1)] }));
  expect(longName).toBe(`the read of key "r" in ${'n'.repeat(128)}...`);
  expect(against(payload('cc', { reads: [{ key: '\0'.repeat(9000) }] }))).toHaveLength(1027);
  const large = payload('cc', { writes: [{ key: 'w', value: Buffer.alloc(3 << 20) }] });
  expect(against(large)).toBe('their read-write sets, which are too large to compare');
});
