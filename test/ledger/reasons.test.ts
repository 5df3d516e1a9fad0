import { rm } from 'node:fs/promises';
import { join } from 'node:path';

import { expect, test, vi } from 'vitest';

import { BlockWriter } from '../../src/ledger/blocks/files.js';
import { NotFoundError, StorageError } from '../../src/ledger/errors.js';
import { ReasonStore } from '../../src/ledger/reasons.js';
import { LevelState } from '../../src/ledger/state/leveldb.js';
import { TxValidationCode as Code } from '../../src/wire/pb/peer.js';
import {
  CHANNEL,
  type Chaincode,
  endorse,
  genesisBlock,
  newLedger,
  openProvider,
  submit,
} from '../support/ledger.js';

const put: Chaincode = (simulator) => simulator.putState('cc', 'key', Buffer.from('v'));
const get: Chaincode = (simulator) => simulator.getState('cc', 'key');
const LOST = {
  code: Code.MVCC_READ_CONFLICT,
  reason: { change: { key: 'key', winnerTxId: '1.0' } },
};

test('a block of valid transactions writes no reasons', async () => {
  const add = vi.spyOn(ReasonStore.prototype, 'add');
  const { ledger } = await newLedger();
  await submit(ledger, get, put);
  expect(add).not.toHaveBeenCalled();
  add.mockRestore();
});

test.for([
  { step: 'the reasons', target: ReasonStore.prototype, method: 'add', isCommitted: false },
  { step: 'the block', target: BlockWriter.prototype, method: 'append', isCommitted: false },
  { step: 'the state', target: LevelState.prototype, method: 'apply', isCommitted: true },
])('after a crash in writing $step, a block and its reasons go together', async (crash) => {
  const { dir, provider, ledger } = await newLedger();
  const request = await endorse(ledger, put, get);
  const fault = vi.spyOn(crash.target, crash.method).mockRejectedValueOnce(new Error('power cut'));
  await expect(ledger.commit(request)).rejects.toThrow(StorageError);
  fault.mockRestore();
  await provider.close();

  const recovered = await (await openProvider(dir)).open(CHANNEL);
  if (!crash.isCommitted) {
    await expect(recovered.explainTransaction('1.1')).rejects.toThrow(NotFoundError);
    await recovered.commit(request);
  }
  expect((await recovered.explainTransaction('1.1')).outcomes).toMatchObject([LOST]);
});

test('a data folder without the store opens, gives the code alone, and records from then on', async () => {
  const { dir, provider, ledger } = await newLedger();
  await submit(ledger, put, get);
  await provider.close();
  await rm(join(dir, 'reasonsLeveldb'), { recursive: true });

  const reopened = await (await openProvider(dir)).open(CHANNEL);
  await submit(reopened, put, get);
  expect((await reopened.explainTransaction('1.1')).outcomes).toMatchObject([
    { code: Code.MVCC_READ_CONFLICT, reason: undefined },
  ]);
  expect((await reopened.explainTransaction('2.1')).outcomes[0].reason).toBeDefined();
});

test('reasons go with their channel', async () => {
  const { provider, ledger } = await newLedger();
  await submit(ledger, put, get);
  await provider.remove(CHANNEL);
  const again = await provider.create(CHANNEL, genesisBlock());
  await submit(again, get, put);
  expect((await again.explainTransaction('1.1')).outcomes).toMatchObject([
    { code: Code.VALID, reason: undefined },
  ]);
});
