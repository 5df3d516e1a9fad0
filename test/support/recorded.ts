// Data folders that real nodes wrote. test/fixtures/README.md says what happened on their channel.
import { execFileSync } from 'node:child_process';
import { expect } from 'vitest';

import { openStores } from '../../src/peer/stores.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { silentLogging } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { temporaryFolder } from './folders.js';
import { take } from './ledger.js';

export const CHANNEL = 'trade';

/** Unpacks the folders named, or all. */
export function unpack(
  name: 'fabric-2.5' | 'fabric-3.1' | 'format-1',
  ...folders: string[]
): string {
  const dir = temporaryFolder();
  const archive = new URL(`../fixtures/${name}.tar.gz`, import.meta.url).pathname;
  execFileSync('tar', ['-xzf', archive, '-C', dir, ...folders]);
  return dir;
}

export async function withLedger(folder: string, read, couchDB?) {
  const cleanup = new Cleanup();
  try {
    const services = { logging: silentLogging, metrics: disabledMetrics };
    const stores = await openStores({ folder, history: true, couchDB }, services, cleanup);
    return await read(await stores.ledgers.open(CHANNEL), stores);
  } finally {
    await cleanup.run();
  }
}

/** Every private value, by `collection/key`. */
export async function secretsOf(ledger) {
  const simulator = ledger.newSimulator({ txId: 'reader' });
  const found = {};
  for (const collection of ['both', 'brief', 'ours', 'theirs']) {
    const range = await simulator.getPrivateDataRange('probe', collection, '', '');
    for (const { key, value } of await take(range)) found[`${collection}/${key}`] = String(value);
  }
  await simulator.close();
  return found;
}

/** What a peer of Org1 holds at the end: neither what expired, nor what was purged, nor Org2's. */
export const ORG1_SECRETS = {
  'both/late': 'last',
  'both/price': 'forty-two',
  'both/raced': 'won',
  'brief/fresh': 'new',
  'ours/margin': 'seven',
};

export async function expectPublicState(ledger) {
  expect(ledger.height).toBe(15n);
  const entries = await take(ledger.state.getStateRange('probe', '', ''));
  expect(entries.map(({ key, value }) => [key, String(value)])).toEqual([
    ['\0pair\0a\0é\0', 'x'],
    ['boat', '{"owner":"Cy"}'],
    ['deed', '1'],
  ]);
  const metadata = await ledger.state.getStateMetadata('probe', 'deed');
  expect(String(metadata.get('VALIDATION_PARAMETER'))).toContain('Org1MSP');
}

export async function historyOf(ledger, key: string) {
  const simulator = ledger.newSimulator({ txId: 'reader' });
  const changes = await take(simulator.getHistory('probe', key));
  await simulator.close();
  return changes.map(({ value, isDelete }) => (isDelete ? null : String(value)));
}
