// The parsers of folders: snapshots, block files, and what Fabric's Raft leaves.
import { mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { crc32c, newestSnapshot, walRecords } from '../../../src/admin/ledger/import/etcd-files.js';
import { encodeRecord } from '../../../src/ledger/blocks/record.js';
import { scanRecords } from '../../../src/ledger/blocks/scan.js';
import { StorageError } from '../../../src/ledger/errors.js';
import { SnapshotError } from '../../../src/ledger/snapshot/file-stream.js';
import * as files from '../../../src/ledger/snapshot/files.js';
import { parseMetadata, writeMetadata } from '../../../src/ledger/snapshot/metadata.js';
import { DecodeError } from '../../../src/wire/errors.js';
import { SnapshotFile, WalRecord } from '../../../src/wire/pb/fabric_storage.js';
import { Snapshot } from '../../../src/wire/pb/raft.js';
import type { Target } from '../run.js';

const hash = Buffer.alloc(32, 1);
const [key, value] = [Buffer.from('key'), Buffer.from('value')];

async function snapshotFiles() {
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-'));
  const version = { blockNum: 1n, txNum: 2n };
  const records = ['a', 'a', 'a$$hc', 'b'].map((namespace) => ({
    namespace,
    key,
    value,
    version,
    metadata: undefined,
  }));
  const fileHashes = await files.writeState(dir, records);
  await files.writeTransactionIds(dir, ['one', 'two']);
  await files.writeCollectionConfigs(dir, [{ chaincode: 'a', blockNumber: 1n, config: value }]);
  await writeMetadata(dir, {
    ...{ channelId: 'c', lastBlockNumber: 1n, stateDatabase: 'CouchDB', fileHashes },
    ...{ lastBlockHash: hash, previousBlockHash: hash, commitHash: hash },
  });
  const contents = readdirSync(dir).map((name) => [name, readFileSync(join(dir, name))] as const);
  rmSync(dir, { recursive: true });
  return Object.fromEntries(contents);
}

const snapshot = await snapshotFiles();
export const signable = snapshot['_snapshot_signable_metadata.json'];
export const additional = snapshot['_snapshot_additional_metadata.json'];

async function drain<T>(items: AsyncIterable<T>, use: (item: T) => unknown = () => undefined) {
  for await (const item of items) use(item);
}

function inFile(
  name: string,
  seed: Buffer,
  read: (dir: string) => unknown,
  refusals: Target['refusals'],
): Target {
  const parse = (input: Buffer, dir: string) => {
    writeFileSync(join(dir, name), input);
    return read(dir);
  };
  return { seeds: [seed], parse, refusals, share: 0.2 };
}

/** Each file of a pair is mutated while the other stays as it was. */
function pair(kind: string, read: (dir: string) => unknown) {
  const names = [`${kind}.data`, `${kind}.metadata`];
  const targets = names.map((name, at) => {
    const readBoth = (dir: string) => {
      writeFileSync(join(dir, names[1 - at]), snapshot[names[1 - at]]);
      return read(dir);
    };
    return [name, inFile(name, snapshot[name], readBoth, [SnapshotError])] as const;
  });
  return Object.fromEntries(targets);
}

const state = (kind: files.StateFile) =>
  pair(kind, (dir) => drain(files.readState(dir, kind), files.stateKeyOf));
const record = (number: bigint) =>
  encodeRecord({ number, previousHash: hash, dataHash: hash }, [value], [key]);
const walRecord = WalRecord.encode({ type: 2, data: value, checksum: crc32c(value) });
const raftSnapshot = Snapshot.encode({ data: value, metadata: { index: 1n } });

export const FOLDERS: Record<string, Target> = {
  ...state('public_state'),
  ...state('private_state_hashes'),
  ...pair('txids', (dir) => drain(files.readTransactionIds(dir))),
  ...pair('confighistory', (dir) => drain(files.readCollectionConfigs(dir))),
  "a snapshot's signable metadata": {
    seeds: [signable],
    parse: (input) => parseMetadata(input, additional),
    refusals: [SnapshotError],
  },
  "a snapshot's additional metadata": {
    seeds: [additional],
    parse: (input) => parseMetadata(signable, input),
    refusals: [SnapshotError],
  },
  'block file': inFile(
    'blockfile_000000',
    Buffer.concat([record(0n), record(1n)]),
    (dir) => drain(scanRecords(dir)),
    [StorageError],
  ),
  "etcd's log": inFile(
    'a.wal',
    Buffer.concat([Buffer.alloc(8).fill(walRecord.length, 0, 1), walRecord, Buffer.alloc(16)]),
    (dir) => drain(walRecords([join(dir, 'a.wal')], () => undefined)),
    [Error],
  ),
  "etcd's snapshot": inFile(
    'a.snap',
    SnapshotFile.encode({ data: raftSnapshot, checksum: crc32c(raftSnapshot) }),
    newestSnapshot,
    [DecodeError],
  ),
};
