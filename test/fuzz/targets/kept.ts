// What the ledger tools read: the files beside the blocks, a report, and Fabric's databases.
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { crc32 } from 'node:zlib';
import { expect } from 'vitest';
import { FabricPeer } from '../../../src/admin/ledger/import/fabric-peer.js';
import { FabricPrivateStore } from '../../../src/admin/ledger/import/fabric-private-store.js';
import { importTransient } from '../../../src/admin/ledger/import/private-data.js';
import { readSuspects } from '../../../src/admin/ledgerutil/suspects.js';
import { readBase } from '../../../src/ledger/blocks/base.js';
import { StorageError } from '../../../src/ledger/errors.js';
import { ChannelMarks } from '../../../src/ledger/marks.js';
import { Checksums, CHECKSUMS_FOLDER } from '../../../src/ledger/repair/checksums.js';
import { SnapshotError } from '../../../src/ledger/snapshot/file-stream.js';
import type { Database } from '../../../src/ledger/storage/database.js';
import { encodeOrdered } from '../../../src/ledger/storage/encoding.js';
import { sha256Hex } from '../../../src/wire/bytes.js';
import { DecodeError } from '../../../src/wire/errors.js';
import { LedgerEntry, TransientEntry } from '../../../src/wire/pb/fabric_storage.js';
import { CollectionPvtReadWriteSet } from '../../../src/wire/pb/rwset.js';
import type { Target } from '../run.js';
import { additional, signable } from './folders.js';
import { bytes, file, ignore, json } from './shapes.js';

const EXTENT = { number: 7n, file: 0, offset: 0, size: 20, checksum: 30 };
const BASE = json({ origin: 'pruned', firstBlock: '5', commitHash: 'ab' });
const SUSPECTS = json({
  ledgerid: 'c',
  diffRecords: [
    { namespace: 'a', key: 'k', snapshotrecord1: { blockNum: 1, txNum: 2 }, snapshotrecord2: null },
    { namespace: 'a$$hc', key: 'ab', hashed: true },
  ],
});
const REF = { blockNumber: 1n, txIndex: 2, namespace: 'a', collection: 'c' };
const rwset = bytes('writes');
const TRANSIENT_KEY = Buffer.concat([bytes('id\0uuid\0'), encodeOrdered(2n ** 60n)]);
const TRANSIENT_VALUE = Buffer.concat([
  Buffer.of(0),
  TransientEntry.encode({
    writes: { nsPvtRwset: [{ namespace: 'a', collectionPvtRwset: [{ rwset }] }] },
  }),
]);

/** A database with one entry, which every read finds. `key` follows the prefix asked for. */
function holding(key: Buffer, value: Buffer) {
  const keyUnder = ({ gte }: { gte: Buffer }) => Buffer.concat([gte, key]);
  return {
    get: (asked: Buffer) => Promise.resolve(asked.toString() === 'f' ? bytes('2.0') : value),
    getSync: () => value,
    iterator: (range: { gte: Buffer }) => [[keyUnder(range), value]],
    keys: (range: { gte: Buffer }) => ({ all: () => Promise.resolve([keyUnder(range)]) }),
  } as unknown as Database;
}

function peerHolding(key: Buffer, value: Buffer) {
  const peer = new FabricPeer('', undefined as never);
  peer.optional = () => Promise.resolve(holding(key, value));
  return peer;
}

function transient(key: Buffer, value: Buffer) {
  const ledger = { channelId: 'c', existingTransactions: () => new Set() };
  return importTransient(holding(key, value), ledger as never, { save: ignore } as never);
}

export const KEPT: Record<string, Target> = {
  'checksums of blocks': {
    seeds: [`7 0 20 30 ${crc32('7 0 20 30')}\n`],
    async parse(input, dir) {
      mkdirSync(join(dir, CHECKSUMS_FOLDER), { recursive: true });
      writeFileSync(join(dir, CHECKSUMS_FOLDER, '000000'), input);
      for (const found of await new Checksums(dir).of(0)) expect(found).toEqual(EXTENT);
    },
    share: 0.2,
  },
  "a chain's base": {
    ...file('base', `${BASE}\n${sha256Hex(bytes(BASE))}\n`, async (dir) => {
      expect((await readBase(dir))?.firstBlock).toBe(5n);
    }),
    refusals: [StorageError],
  },
  'height before a reset': {
    ...file('__preResetHeight', '12', (dir) => new ChannelMarks(dir).formerHeight()),
    refusals: [StorageError],
  },
  'input of identifytxs': {
    ...file('a.json', SUSPECTS, (_, path) => readSuspects(path)),
    share: 1,
  },
  "Fabric's list of channels": {
    seeds: [
      LedgerEntry.encode({
        status: 1,
        snapshot: { signableMetadata: String(signable), additionalMetadata: String(additional) },
      }),
    ],
    parse: (input) => peerHolding(bytes('c'), input).channels(),
    refusals: [DecodeError, SnapshotError],
  },
  "Fabric's heights": {
    seeds: [encodeOrdered(300), encodeOrdered(2n ** 60n)],
    async parse(input) {
      await peerHolding(input, input).stateHeight('c');
      await peerHolding(input, input).snapshotRequests('c');
      await new FabricPrivateStore(holding(input, input), 'c').lastBlockWithWrites();
    },
    refusals: [StorageError],
  },
  "Fabric's private store": {
    seeds: [CollectionPvtReadWriteSet.encode({ collectionName: 'c', rwset }), Buffer.alloc(16, 4)],
    parse(input) {
      const store = new FabricPrivateStore(holding(input, input), 'c');
      return [store.height, store.writes(REF), store.eligibleForMissing(REF)];
    },
    refusals: [StorageError],
  },
  "a key of Fabric's transient store": {
    seeds: [TRANSIENT_KEY],
    parse: (input) => transient(input, TRANSIENT_VALUE),
    refusals: [StorageError],
  },
  "a value of Fabric's transient store": {
    seeds: [TRANSIENT_VALUE],
    parse: (input) => transient(TRANSIENT_KEY, input),
    refusals: [DecodeError],
  },
};
