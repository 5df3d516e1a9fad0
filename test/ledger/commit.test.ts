import { describe, expect, test } from 'vitest';

import { NotFoundError, RefusedError } from '../../src/ledger/errors.js';
import { createMetrics } from '../../src/runtime/metrics.js';
import { validationCodes } from '../../src/wire/block.js';
import { Envelope } from '../../src/wire/pb/common.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import { TxValidationCode as Code } from '../../src/wire/pb/peer.js';
import { TxReadWriteSet } from '../../src/wire/pb/rwset.js';
import {
  type Chaincode,
  configEnvelope,
  endorse,
  endorsedEnvelope,
  newLedger,
  nextBlock,
  submit,
  take,
} from '../support/ledger.js';

const put =
  (key: string, value = 'value'): Chaincode =>
  (simulator) =>
    simulator.putState('cc', key, Buffer.from(value));
const get =
  (key: string): Chaincode =>
  (simulator) =>
    simulator.getState('cc', key);

describe('a conflict', () => {
  test('names the key and both versions', async () => {
    const { ledger } = await newLedger();
    await submit(ledger, put('a'), put('b'));
    const late = (await endorse(ledger, get('a'))).block.data.data;
    const result = await submit(ledger, put('a'), put('b', ''), get('b'));
    expect(result.codes).toEqual([Code.VALID, Code.VALID, Code.MVCC_READ_CONFLICT]);
    expect(result.reasons.get(2)).toBe(
      'key "b" of "cc" was read at version 1:1, then deleted at version 2:1, earlier in the same block',
    );
    const { reasons } = await ledger.commit({ block: nextBlock(ledger.info, late) });
    expect(reasons.get(0)).toBe(
      'key "a" of "cc" was read at version 1:0, but is found at version 2:0',
    );
  });

  test('in a range names the phantom, but only within the part that was read', async () => {
    const { ledger } = await newLedger();
    await submit(ledger, put('a'), put('c'));
    const scan =
      (limit: number): Chaincode =>
      (simulator) =>
        take(simulator.getStateRange('cc', 'a', 'z'), limit);
    const { codes, reasons } = await submit(ledger, put('d'), scan(2), scan(9));
    expect(codes).toEqual([Code.VALID, Code.VALID, Code.PHANTOM_READ_CONFLICT]);
    expect(reasons.get(2)).toBe(
      'the range "a" to "z" of "cc" has changed: key "d" has appeared at version 2:0',
    );
  });

  test('on private data names only the collection', async () => {
    const { ledger } = await newLedger();
    const { reasons } = await submit(
      ledger,
      (simulator) => simulator.putPrivateData('cc', 'kept', 'secret', Buffer.from('x')),
      (simulator) => simulator.getPrivateData('cc', 'kept', 'secret'),
    );
    expect(reasons.get(1)).toMatch(/^a key in collection "kept" of "cc" was read as absent, then/);
  });

  test('is the verdict on a range that no simulator could have recorded', async () => {
    const { ledger } = await newLedger();
    await submit(ledger, put('a'));
    const envelopes = [
      { itrExhausted: true, readsMerkleHashes: { maxDegree: 0 } },
      { itrExhausted: true, rawReads: { kvReads: [{ key: 'a' }] } },
    ].map((range, at) => {
      const nsRwset = [{ namespace: 'cc', rwset: KVRWSet.encode({ rangeQueriesInfo: [range] }) }];
      return endorsedEnvelope(`odd${at}`, TxReadWriteSet.encode({ nsRwset }));
    });
    const { codes } = await ledger.commit({ block: nextBlock(ledger.info, envelopes) });
    expect(codes).toEqual([Code.PHANTOM_READ_CONFLICT, Code.PHANTOM_READ_CONFLICT]);
  });
});

describe('committing', () => {
  test('makes a write readable by the time that its height is announced', async () => {
    const { ledger } = await newLedger();
    const read = ledger.waitForHeight(2n).then(() => ledger.state.getState('cc', 'a'));
    const { writtenNamespaces } = await submit(ledger, put('a'));
    expect(String(await read)).toBe('value');
    expect(writtenNamespaces).toEqual(new Set(['cc']));
  });

  test('stores the final codes and leaves the request as it was', async () => {
    const { ledger } = await newLedger();
    const request = await endorse(ledger, put('a'), get('a'));
    const { block } = await ledger.commit(request);
    expect([...validationCodes(request.block)]).toEqual([0, 0]);
    expect(await ledger.getBlockByTxId('1.1')).toEqual(block);
    expect(await ledger.getTransaction('1.1')).toEqual({
      transactionEnvelope: Envelope.decode(block.data.data[1]),
      validationCode: Code.MVCC_READ_CONFLICT,
    });
    await expect(ledger.getTransaction('none')).rejects.toThrow(NotFoundError);
    expect(await ledger.findTransaction('none')).toBeUndefined();
  });

  test('drops new metadata for a key that was deleted earlier in the block', async () => {
    const { ledger } = await newLedger();
    await submit(ledger, put('a'));
    const { codes } = await submit(ledger, put('a', ''), (simulator) =>
      simulator.putStateMetadata('cc', 'a', new Map([['name', Buffer.of(1)]])),
    );
    expect(codes).toEqual([Code.VALID, Code.VALID]);
    expect(await ledger.state.getState('cc', 'a')).toBeUndefined();
  });

  test('refuses a block without a code for each transaction, and carries on', async () => {
    const { ledger } = await newLedger();
    const block = nextBlock(ledger.info, [configEnvelope('new')], []);
    await expect(ledger.commit({ block })).rejects.toThrow(RefusedError);
    expect((await submit(ledger, put('a'))).block.header.number).toBe(1n);
  });

  test('tracks the last valid configuration block', async () => {
    const { ledger } = await newLedger();
    expect((await ledger.getConfigBlock()).header.number).toBe(0n);
    await ledger.commit({ block: nextBlock(ledger.info, [configEnvelope('good')]) });
    await ledger.commit({
      block: nextBlock(ledger.info, [configEnvelope('bad')], [Code.INVALID_CONFIG_TRANSACTION]),
    });
    expect((await ledger.getConfigBlock()).header.number).toBe(1n);
  });

  test("is measured under Fabric's metric names", async () => {
    const metrics = await createMetrics('prometheus');
    const { ledger } = await newLedger({ metrics });
    await submit(ledger, put('a'), get('a'));
    const text = await metrics.scrape();
    expect(text).toContain('ledger_blockchain_height{channel="channel"} 2');
    expect(text).toMatch(/ledger_transaction_count\{.*"cc:1".*"MVCC_READ_CONFLICT".*\} 1/);
    expect(text).toMatch(/ledger_transaction_count\{.*"CONFIG".*"VALID".*\} 1/);
    const timers = ['block_processing', 'blockstorage_commit', 'blockstorage_and_pvtdata_commit'];
    for (const name of [...timers, 'statedb_commit']) {
      expect(text).toContain(`ledger_${name}_time_count{channel="channel"} 1`);
    }
  });
});
