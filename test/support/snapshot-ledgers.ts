// For tests of ledgers that begin above block 0.
import { chmod, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { expect } from 'vitest';

import type { Ledger } from '../../src/ledger/ledger.js';
import { beginExport, type ExportOptions } from '../../src/ledger/snapshot/export.js';
import {
  readState,
  readTransactionIds,
  writeCollectionConfigs,
  writeState,
  writeTransactionIds,
} from '../../src/ledger/snapshot/files.js';
import { readMetadata, writeMetadata } from '../../src/ledger/snapshot/metadata.js';
import { messageOf } from '../../src/wire/errors.js';
import { Workload } from './ledger-workload.js';
import { temporaryFolder } from './folders.js';
import { CHANNEL, openProvider, query, take } from './ledger.js';

export const KEYS = ['a', 'b', 'c', '\0type\0x\0', '\u{1f600}'];
export const DATABASES = ['stateLeveldb', 'historyLeveldb', 'chains/index'];
export const bytes = (text: string) => Buffer.from(text);
const same = (it) => it;
export const put = (key: string, value: string) => (s) => s.putState('cc', key, bytes(value));
export const hide =
  (key: string, value: string, collection = 'kept') =>
  (s) =>
    s.putPrivateData('cc', collection, key, bytes(value));
export const secret = (ledger: Ledger, key: string, collection = 'kept') =>
  query(ledger, (s) => s.getPrivateData('cc', collection, key)).then(
    (it) => it?.toString(),
    (error) => messageOf(error).split('.')[0],
  );
export const secrets = (ledger: Ledger) =>
  Promise.all(KEYS.flatMap((key) => ['kept', 'brief'].map((name) => secret(ledger, key, name))));
export const historyOf = async (ledger: Ledger, key: string) =>
  (await query(ledger, (s) => take(s.getHistory('cc', key)))).map(({ value }) => String(value));
export const channelDir = (dir: string) => join(dir, 'chains', 'chains', CHANNEL);

export async function exportSnapshot(ledger: Ledger, options: ExportOptions) {
  const { done } = await ledger.betweenBlocks(async (parts) => {
    const begun = beginExport(parts, options);
    await begun.released;
    return begun;
  });
  return done;
}

export async function snapshotOf(ledger: Ledger) {
  const rootDir = temporaryFolder();
  const blockNumber = ledger.height - 1n;
  return exportSnapshot(ledger, { rootDir, blockNumber, stateDatabase: 'SimpleKeyValueDB' });
}

/** It covers all public and hashed state, and every transaction ID. */
export const fingerprint = async (ledger: Ledger) => (await snapshotOf(ledger)).metadata;

export async function joined(snapshotDir: string, options = {}) {
  const dir = temporaryFolder();
  const provider = await openProvider(dir, options);
  return { dir, provider, ledger: await provider.createFromSnapshot(snapshotDir) };
}

export async function reopened({ dir, provider }, ...deleted: string[]) {
  await provider.close();
  for (const name of deleted) await rm(join(dir, name), { recursive: true });
  const again = await openProvider(dir);
  return { dir, provider: again, ledger: await again.open(CHANNEL) };
}

export async function missingOf(ledger: Ledger) {
  const refs = [];
  for (const group of await ledger.listMissingCollections())
    for await (const ref of ledger.listMissing(group, 0n)) refs.push(ref);
  return refs;
}

export async function reconcile(ledger: Ledger, source: Ledger) {
  for (const ref of await missingOf(ledger)) {
    const held = (await source.getPrivateData(ref.blockNumber)).filter((it) =>
      ['txIndex', 'namespace', 'collection'].every((field) => it[field] === ref[field]),
    );
    await ledger.commitOldPrivateData(held.map((it) => ({ ...ref, ...it })));
  }
}

export async function run(workload: Workload, blocks: number, source: Ledger, follower?: Ledger) {
  for (let left = blocks; left > 0; left--) {
    const { block, result } = await workload.commitNext(source);
    const privateData = await source.getPrivateData(block.header.number);
    // A purge in the same block has changed the bytes, which only reconciliation can check.
    const copy = await follower
      ?.commit({ block, privateData })
      .catch(() => follower.commit({ block }));
    if (copy) expect([copy.codes, copy.commitHash]).toEqual([result.codes, result.commitHash]);
  }
}

export async function overwrite(path: string) {
  await chmod(path, 0o600);
  await writeFile(path, 'damaged');
}

/** A snapshot with other contents, whose hashes are in order. */
export async function rewritten(source: string, { state = same, txIds = same, collections = [] }) {
  const dir = temporaryFolder();
  const records = [
    ...(await all(readState(source, 'public_state'))),
    ...(await all(readState(source, 'private_state_hashes'))),
  ];
  const fileHashes = new Map([
    ...(await writeState(dir, records.flatMap(state))),
    ...(await writeTransactionIds(dir, txIds(await all(readTransactionIds(source))))),
    ...(await writeCollectionConfigs(dir, collections)),
  ]);
  await writeMetadata(dir, { ...(await readMetadata(source)), fileHashes });
  return dir;
}

async function all<T>(items: AsyncIterable<T>) {
  const found: T[] = [];
  for await (const item of items) found.push(item);
  return found;
}
