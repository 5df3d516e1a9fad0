import { randomBytes } from 'node:crypto';
import { expect, test } from 'vitest';
import { indexedTransactionId } from '../../../src/ledger/blocks/transaction-id.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { HeaderType } from '../../../src/wire/pb/common.js';
import { ChaincodeEvent } from '../../../src/wire/pb/peer.js';
import { channelWithChaincode, tx } from '../../support/committing-peer.js';
import { expiredClient, org1, org2, stranger } from '../../support/orderer.js';
import { impostor, put } from '../../support/transactions.js';

const GARBAGE = Buffer.of(0xff, 0xff, 0xff);
const forger = impostor(org1.client, org2.client);
const spoiled = (spoil, fields = {}) => tx({ spoil, ...fields });
const twice = { namespace: 'assets' };

const CASES = [
  ['a sound transaction', 'VALID', tx({ rwset: put('a') })],
  ['an expired creator, since validation has no clock', 'VALID', tx({ client: expiredClient })],
  [
    'a creator who may not write, which is for the orderer to refuse',
    'VALID',
    tx({ client: org1.peer }),
  ],
  ['bytes that are no envelope', 'INVALID_OTHER_REASON', GARBAGE],
  ['bytes that are no payload', 'BAD_PAYLOAD', spoiled({ envelope: { payload: GARBAGE } })],
  ['no header', 'BAD_COMMON_HEADER', spoiled({ payload: { header: undefined } })],
  ['an epoch', 'BAD_COMMON_HEADER', spoiled({ channelHeader: { epoch: 1n } })],
  ['a foreign type', 'BAD_COMMON_HEADER', spoiled({ channelHeader: { type: HeaderType.MESSAGE } })],
  ['no nonce', 'BAD_COMMON_HEADER', tx({ nonce: EMPTY })],
  ['a forged signature', 'BAD_CREATOR_SIGNATURE', tx({ client: forger })],
  ['no signature', 'BAD_CREATOR_SIGNATURE', spoiled({ envelope: { signature: EMPTY } })],
  ['an outsider', 'BAD_CREATOR_SIGNATURE', tx({ client: stranger.client })],
  ['another channel', 'BAD_CREATOR_SIGNATURE', spoiled({ channelHeader: { channelId: 'other' } })],
  [
    'a forgery before a wrong ID',
    'BAD_CREATOR_SIGNATURE',
    spoiled({ channelHeader: { txId: 'x' } }, { client: forger }),
  ],
  [
    'a configuration update',
    'UNSUPPORTED_TX_PAYLOAD',
    spoiled({ channelHeader: { type: HeaderType.CONFIG_UPDATE } }),
  ],
  [
    'an empty configuration',
    'INVALID_CONFIG_TRANSACTION',
    spoiled({ channelHeader: { type: HeaderType.CONFIG }, payload: { data: EMPTY } }),
  ],
  ['a wrong ID', 'BAD_PROPOSAL_TXID', spoiled({ channelHeader: { txId: 'x' } })],
  ['no action', 'INVALID_ENDORSER_TRANSACTION', spoiled({ transaction: { actions: [] } })],
  [
    'no endorsed action',
    'INVALID_ENDORSER_TRANSACTION',
    spoiled({ actionPayload: { action: undefined } }),
  ],
  [
    'another proposal',
    'INVALID_ENDORSER_TRANSACTION',
    spoiled({ response: { proposalHash: randomBytes(32) } }),
  ],
  [
    'a broken extension',
    'BAD_HEADER_EXTENSION',
    spoiled({ channelHeader: { extension: GARBAGE } }),
  ],
  ['an empty response', 'BAD_RESPONSE_PAYLOAD', spoiled({ response: { extension: EMPTY } })],
  ['a broken response', 'BAD_RESPONSE_PAYLOAD', spoiled({ response: { extension: GARBAGE } })],
  ['a broken read-write set', 'BAD_RWSET', spoiled({ action: { results: GARBAGE } })],
  [
    'no chaincode in the header',
    'INVALID_OTHER_REASON',
    spoiled({ channelHeader: { extension: EMPTY } }),
  ],
  [
    'another chaincode',
    'INVALID_CHAINCODE',
    spoiled({ action: { chaincodeId: { name: 'either', version: '1' } } }),
  ],
  ['no version', 'INVALID_CHAINCODE', spoiled({ action: { chaincodeId: { name: 'assets' } } })],
  [
    'a stale version',
    'VALID',
    spoiled({ action: { chaincodeId: { name: 'assets', version: '0' } } }),
  ],
  [
    "another chaincode's event",
    'INVALID_OTHER_REASON',
    spoiled({ action: { events: ChaincodeEvent.encode({ chaincodeId: 'either' }) } }),
  ],
  ['a namespace twice', 'ILLEGAL_WRITESET', spoiled({ results: { nsRwset: [twice, twice] } })],
  ['an undefined chaincode', 'INVALID_CHAINCODE', tx({ chaincode: 'ghost' })],
  [
    'a write to an undefined chaincode',
    'INVALID_CHAINCODE',
    tx({ namespaces: { ghost: put('a') } }),
  ],
  [
    'a read of an undefined chaincode',
    'VALID',
    tx({ namespaces: { ghost: { reads: [{ key: 'a' }] } } }),
  ],
  ['a stale read', 'MVCC_READ_CONFLICT', tx({ rwset: { reads: [{ key: 'a' }] } })],
];

test('each defect earns the code that Fabric gives it, and a reason in the log and on record', async () => {
  const { commit, lines, channel } = await channelWithChaincode();
  const codes = await commit(...CASES.map(([, , envelope]) => envelope));
  expect(codes.map((code, at) => [CASES[at][0], code])).toEqual(
    CASES.map(([name, code]) => [name, code]),
  );
  await commit(tx());
  const reasons = lines.filter((line) => line.includes('Invalid transaction'));
  expect(reasons).toHaveLength(codes.filter((code) => code !== 'VALID').length);
  expect(reasons.join()).not.toContain('no reason recorded');
  for (const [txIndex, [name, code, envelope]] of CASES.entries()) {
    const at = { blockNumber: 2n, txIndex };
    const { outcomes } = await channel.ledger.explainTransaction(
      indexedTransactionId(envelope),
      at,
    );
    const { reason } = outcomes.find((it) => it.txIndex === txIndex);
    expect(Boolean(reason?.summary), name).toBe(code !== 'VALID');
  }
});

test('within a block, only a transaction that passes its policies uses up its ID', async () => {
  const { commit } = await channelWithChaincode();
  const nonce = randomBytes(24);
  expect(
    await commit(
      tx({ nonce, endorsers: [] }),
      tx({ nonce }),
      tx({ nonce }),
      tx({ nonce, endorsers: [] }),
    ),
  ).toEqual([
    'ENDORSEMENT_POLICY_FAILURE',
    'VALID',
    'DUPLICATE_TXID',
    'ENDORSEMENT_POLICY_FAILURE',
  ]);
});

test('across blocks, even an invalid transaction does, also in blocks prepared ahead', async () => {
  const { send, commit } = await channelWithChaincode();
  const nonce = randomBytes(24);
  send(tx({ nonce, client: forger }));
  expect(
    await commit(tx({ nonce }), tx({ nonce, spoil: { action: { results: GARBAGE } } })),
  ).toEqual(['DUPLICATE_TXID', 'DUPLICATE_TXID']);
});
