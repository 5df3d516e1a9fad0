import { randomBytes } from 'node:crypto';
import { mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test } from 'vitest';
import {
  explainTransaction,
  explanationText,
  relatedTransactions,
  UnknownTransactionError,
} from '../../src/admin/explain.js';
import { indexedTransactionId as idOf } from '../../src/ledger/blocks/transaction-id.js';
import { RangeSummary } from '../../src/ledger/state/range-summary.js';
import { AccessControl } from '../../src/peer/access.js';
import { ChannelAdministration } from '../../src/peer/system/cscc.js';
import { LedgerQueries } from '../../src/peer/system/qscc.js';
import { GrpcServer } from '../../src/runtime/grpc/server.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { sha256 } from '../../src/wire/bytes.js';
import {
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  EndorserService,
  Proposal,
} from '../../src/wire/pb/peer.js';
import { openProposal } from '../../src/wire/proposal.js';
import { channelWithChaincode, tx } from '../support/committing-peer.js';
import { ledgerd } from '../support/config-command.js';
import { temporaryFolder } from '../support/folders.js';
import { org1, org2, stranger } from '../support/orderer.js';
import { impostor, keyPolicy, put } from '../support/transactions.js';

const FABRICS_REFUSAL = {
  status: 500,
  message:
    'access denied for [ExplainTransaction][mychannel]: [Unmapped policy for qscc/ExplainTransaction]',
};

const version = (block, index) => ({ blockNum: BigInt(block), txNum: BigInt(index) });
const at = (block, txIndex) => ({ blockNumber: BigInt(block), txIndex });
const reads = (key, read?) => tx({ rwset: { reads: [{ key, version: read }] } });
const writes = (...keys) => tx({ rwset: put(...keys) });
const deletes = (key) => tx({ rwset: { writes: [{ key, isDelete: true }] } });
const scans = (results) =>
  tx({
    rwset: { rangeQueriesInfo: [{ startKey: 'a', endKey: 'z', itrExhausted: true, ...results }] },
  });

/** A committing peer at block 1, with its system chaincode behind gRPC. */
async function explainingPeer({ isFabric = false, assets = {} } = {}) {
  const peer = await channelWithChaincode(assets);
  const control = new AccessControl(org1.msp, peer.channels);
  const system = [LedgerQueries, ChannelAdministration].map((It) => new It(peer.channels, control));
  const server = new GrpcServer({
    address: '127.0.0.1:0',
    setting: 'the test',
    logger: silentLogger,
  });
  onTestFinished(() => server.stop());
  server.unary(EndorserService.processProposal, async (signed) => {
    const proposal = openProposal(signed);
    const { input } = ChaincodeProposalPayload.decode(
      Proposal.decode(signed.proposalBytes).payload,
    );
    const { args } = ChaincodeInvocationSpec.decode(input).chaincodeSpec.input;
    if (isFabric && String(args[0]) === 'ExplainTransaction') return { response: FABRICS_REFUSAL };
    const chaincode = system.find(({ name }) => name === proposal.chaincodeName);
    return { response: await chaincode.invoke({ proposal }, args) };
  });
  const address = await server.listen();
  const explain = (envelope, more = {}, signer = org1.client) =>
    explainTransaction(
      { signer, peer: { address } },
      { channelId: 'mychannel', txId: idOf(envelope), ...more },
    );
  const causeOf = async (envelope) => (await explain(envelope)).cause;
  return { ...peer, address, explain, causeOf };
}

describe.for([
  { source: 'recorded', isFabric: false },
  { source: 'inferred', isFabric: true },
])('a cause that is $source', ({ source, isFabric }) => {
  test('names the key, both versions and the winner of a conflict', async () => {
    const { commit, explain, causeOf } = await explainingPeer({ isFabric });
    await commit(writes('a', 'b', 'c', 'd'));
    const [rewriter, deleter, rival, eraser] = [
      writes('a'),
      deletes('b'),
      writes('c'),
      deletes('d'),
    ];
    await commit(rewriter, deleter, tx({ rwset: put('a'), endorsers: [] }));
    const losers = ['a', 'b', 'c', 'd'].map((key) => reads(key, version(2, 0)));
    await commit(rival, eraser, ...losers, writes('a'));
    const changes = [
      { key: 'a', found: at(3, 0), winner: { ...at(3, 0), txId: idOf(rewriter) } },
      { key: 'b', found: undefined, winner: { ...at(3, 1), txId: idOf(deleter) } },
      { key: 'c', found: at(4, 0), winner: { ...at(4, 0), txId: idOf(rival) } },
      { key: 'd', found: undefined, winner: { ...at(4, 1), txId: idOf(eraser) } },
    ];
    expect(await Promise.all(losers.map(causeOf))).toMatchObject(
      changes.map((it) => ({
        kind: 'conflict',
        source,
        change: { chaincode: 'assets', read: at(2, 0), ...it },
      })),
    );
    expect(relatedTransactions(await explain(losers[0]))).toEqual([idOf(rewriter)]);
    expect(await explain(rival)).toMatchObject({ code: 'VALID', ...at(4, 0), others: [] });
  });

  test('names the range, and the key that appeared in it or left it', async () => {
    const { commit, explain, causeOf } = await explainingPeer({ isFabric });
    const seen = (...keys) => ({
      rawReads: { kvReads: keys.map(([key, block]) => ({ key, version: version(block, 0) })) },
    });
    await commit(writes('b', 'd'));
    const [adder, remover] = [writes('c'), deletes('b')];
    const [first, second] = [
      scans(seen(['b', 2], ['d', 2])),
      scans(seen(['b', 2], ['c', 3], ['d', 2])),
    ];
    await commit(adder, writes('zebra'), first);
    await commit(remover);
    await commit(second);
    expect(await causeOf(first)).toMatchObject({
      kind: 'phantom',
      range: { chaincode: 'assets', startKey: 'a', endKey: 'z', includesEnd: false },
      change: { key: 'c', read: undefined, found: at(3, 0), winner: { txId: idOf(adder) } },
    });
    expect(await causeOf(second)).toMatchObject({
      change: { key: 'b', read: at(2, 0), found: undefined, winner: { txId: idOf(remover) } },
    });
    expect(explanationText(await explain(first))).toContain('A key appeared in a range');
    expect(explanationText(await explain(second))).toContain('A key left a range');
  });

  test('names no private key, nor its hash', async () => {
    const { commit, explain } = await explainingPeer({
      isFabric,
      assets: { collections: [{ name: 'prices' }] },
    });
    const keyHash = sha256('secret');
    const privately = (set, more = {}) => tx({ rwset: { collections: { prices: set } }, ...more });
    const write = { hashedWrites: [{ keyHash, valueHash: sha256('99') }] };
    const winner = privately({
      ...write,
      metadataWrites: [{ keyHash, entries: keyPolicy("OR('Org2MSP.peer')") }],
    });
    const loser = privately({ hashedReads: [{ keyHash }] });
    const refused = privately(write, { endorsers: [org1.peer] });
    await commit(winner, loser);
    await commit(refused);
    const explanations = [await explain(loser), await explain(refused)];
    expect(explanations).toMatchObject([
      { cause: { change: { collection: 'prices', winner: { txId: idOf(winner) } } } },
      { cause: { kind: 'policy' } },
    ]);
    expect(explanations[0].cause.change).not.toHaveProperty('key');
    const all = JSON.stringify(explanations, (_, it) => (typeof it === 'bigint' ? 0 : it));
    for (const form of ['hex', 'base64']) expect(all).not.toContain(keyHash.toString(form));
  });

  test('tells transactions with one ID apart by their position', async () => {
    const { commit, explain } = await explainingPeer({ isFabric });
    const twice = writes('a');
    await commit(twice);
    await commit(writes('b'), twice);
    expect(await explain(twice)).toMatchObject({ code: 'VALID', ...at(2, 0) });
    expect(await explain(twice, { at: at(3, 1) })).toMatchObject({
      code: 'DUPLICATE_TXID',
      cause: { kind: 'other', source },
    });
    await expect(explain(twice, { at: at(3, 0) })).rejects.toThrow(UnknownTransactionError);
    await expect(explain(twice, { at: at(9, 0) })).rejects.toThrow(UnknownTransactionError);
    await expect(explain(writes('c'))).rejects.toThrow(UnknownTransactionError);
  });
});

test('in a range too long to list, a new key is proven, and another change is a guess', async () => {
  const { commit, causeOf } = await explainingPeer();
  const keys = ['b', 'c', 'd', 'e', 'f', 'g', 'h'];
  const summary = new RangeSummary(2);
  for (const key of keys) summary.add({ key, version: version(2, 0) });
  const [early, late, last] = [0, 1, 2].map(
    (
      (hashes) => () =>
        scans(hashes)
    )(summary.finish()),
  );
  const [adder, changer, remover] = [writes('cc'), writes('e'), deletes('b')];
  await commit(writes(...keys));
  await commit(adder, writes('ff'), early, changer, late, remover, deletes('zebra'), last);
  expect(await Promise.all([early, late, last].map(causeOf))).toMatchObject([
    { change: { key: 'cc', isGuess: false, winner: { txId: idOf(adder) } } },
    { change: { key: 'e', isGuess: true, winner: { txId: idOf(changer) } } },
    { change: { key: 'b', isGuess: true, found: undefined, winner: { txId: idOf(remover) } } },
  ]);
});

test('a policy failure gives the policy, what is missing, and the fate of each signature', async () => {
  const { commit, explain, causeOf } = await explainingPeer();
  const endorsers = [
    org1.peer,
    org1.peer,
    org1.enroll('peer', 'peer1'),
    org2.client,
    impostor(org2.peer, org1.peer),
    stranger.peer,
  ];
  const failed = tx({ rwset: put('a'), endorsers });
  await commit(
    failed,
    tx({
      rwset: {
        ...put('k'),
        metadataWrites: [{ key: 'k', entries: keyPolicy("OR('Org2MSP.peer')") }],
      },
    }),
  );
  const cause = await causeOf(failed);
  expect(cause).toMatchObject({ kind: 'policy', subject: 'chaincode assets' });
  expect(cause.policy).toBe("AND('Org1MSP.peer', 'Org2MSP.peer')");
  expect(cause.missing).toBe("'Org2MSP.peer'");
  expect(cause.endorsements.map(({ mspId, status }) => [mspId, status])).toEqual([
    ['Org1MSP', 'MATCHES'],
    ['Org1MSP', 'SURPLUS'],
    ['Org2MSP', 'WRONG_PRINCIPAL'],
    ['StrangerMSP', 'INVALID_IDENTITY'],
    ['Org1MSP', 'REPEATED'],
    ['Org2MSP', 'BAD_SIGNATURE'],
  ]);
  expect(cause.endorsements[3].name).toBe(stranger.peer.certificate.subject.commonName);
  const text = explanationText(await explain(failed));
  expect(text).toContain('deterministic');

  const owned = tx({ rwset: put('k'), endorsers: [org1.peer] });
  await commit(owned);
  expect(await causeOf(owned)).toMatchObject({
    subject: "key 'k' of chaincode assets",
    endorsements: [{ status: 'NOT_IN_POLICY' }],
  });
});

test("of Fabric's policy failure, only the endorsers are known", async () => {
  const { commit, explain } = await explainingPeer({ isFabric: true });
  const garbled = { serialized: Buffer.of(0xff), sign: () => Buffer.of(1) };
  const failed = tx({ endorsers: [org1.peer, garbled] });
  await commit(failed);
  const explanation = await explain(failed);
  expect(explanation.cause.endorsements).toMatchObject([
    { mspId: 'Org1MSP', status: 'UNCHECKED' },
    { mspId: '', name: '' },
  ]);
  expect(explanationText(explanation)).toContain('worked out from the blocks');
});

test('an invalid transaction does not hide a valid one with its ID, and repeats are bounded', async () => {
  const { commit, explain } = await explainingPeer();
  const nonce = randomBytes(24);
  const [bad, good] = [tx({ nonce, endorsers: [] }), tx({ nonce })];
  await commit(bad, good);
  await commit(...Array(20).fill(good));
  const explanation = await explain(bad);
  expect(explanation).toMatchObject({ code: 'ENDORSEMENT_POLICY_FAILURE', hasMoreOthers: true });
  expect(explanation.others.map(({ code }) => code)).toEqual([
    'VALID',
    ...Array(8).fill('DUPLICATE_TXID'),
  ]);
  expect(explanationText(explanation)).toContain('would apply it twice');
  expect(await explain(bad, { at: at(3, 19) })).toMatchObject({ cause: { source: 'recorded' } });
});

test('no number of invalid transactions hides a valid one with their ID', async () => {
  const { commit, explain } = await explainingPeer();
  const nonce = randomBytes(24);
  const bad = tx({ nonce, endorsers: [] });
  await commit(...Array(12).fill(bad), tx({ nonce }));
  const explanation = await explain(bad);
  expect(explanation.others.at(-1)).toMatchObject({ txIndex: 12, code: 'VALID' });
  expect(explanationText(explanation)).toContain('would apply it twice');
});

test('hostile text is cut short, and cannot steer a terminal', async () => {
  const { commit, explain } = await explainingPeer();
  const key = `\u001b[2J\u009b\u202e\n${'😀'.repeat(100_000)}`;
  const signer = org1.enroll('peer', 'evil\u001b[31m');
  const loser = reads(key);
  const crowd = tx({ endorsers: Array(100).fill(signer) });
  const ghost = tx({ chaincode: key });
  await commit(writes(key), loser, crowd, ghost);
  for (const envelope of [loser, crowd, ghost]) {
    const text = explanationText(await explain(envelope));
    expect(text.length).toBeLessThan(3000);
    expect(text.replaceAll('\n', '')).not.toMatch(/[\p{Cc}\u202e\ufffd]/u);
  }
  expect((await explain(crowd)).cause.unlistedEndorsements).toBe(84);
});

test('an outsider is told nothing, and a call can be given up', async () => {
  const { commit, explain } = await explainingPeer();
  const failed = tx({ endorsers: [] });
  await commit(failed);
  await expect(explain(failed, {}, stranger.client)).rejects.toThrow(
    'access denied for [ExplainTransaction][mychannel]',
  );
  await expect(explain(failed, { signal: AbortSignal.abort() })).rejects.toThrow(/cancel|abort/i);
});

test('"ledgerd tx explain" finds the peer by flags, settings or a development network', async () => {
  const { commit, address, join: joinChannel } = await explainingPeer();
  await joinChannel('another');
  const [winner, loser] = [writes('a'), reads('a')];
  await commit(winner, loser);
  const home = temporaryFolder();
  const msp = org1.writeMspFolder(join(home, 'msp'), org1.client);
  const foreign = org2.writeMspFolder(join(home, 'foreign'), org2.client);
  const cwd = join(home, 'below');
  mkdirSync(cwd);
  const run = (args, env?) => ledgerd(cwd, ['tx', 'explain', ...args], env);
  const flags = ['--peer', address, '--mspID', 'Org1MSP', '--mspDir', msp];
  const stdout = `Transaction ${idOf(loser)} is invalid: MVCC_READ_CONFLICT
It is at block 2, position 1 of channel mychannel.

A key that it read was changed before it was committed.
  chaincode   assets
  key         "a"
  read        absent
  found       version 2:0
  written by  ${idOf(winner)} (block 2, position 0)

None of its writes were applied.
Run it again from a new proposal. If this happens often, spread the writes over more keys.
`;
  expect(await run([idOf(loser), ...flags])).toEqual({ code: 0, stdout, stderr: '' });
  const json = await run([idOf(loser), ...flags, '-C', 'mychannel', '--at', '2:1', '--json']);
  expect(JSON.parse(json.stdout)).toMatchObject({
    blockNumber: '2',
    cause: { change: { key: 'a' } },
  });
  const env = {
    CORE_PEER_ADDRESS: address,
    CORE_PEER_LOCALMSPID: 'Org1MSP',
    CORE_PEER_MSPCONFIGPATH: msp,
  };
  writeFileSync(join(cwd, 'core.yaml'), 'peer: {}');
  expect(await run([idOf(loser)], env)).toMatchObject({ code: 0, stdout });

  for (const [args, message] of [
    [['abc'], 'no network is running'],
    [['abc', ...flags], 'there is no transaction abc on the channels'],
    [['abc', ...flags, '-C', 'other'], 'Invalid chain ID, other'],
    [['abc', ...flags, '--at', '2'], '--at must be BLOCK:POSITION'],
    [['abc', '--peer', address, '--mspID', 'Org2MSP', '--mspDir', foreign], 'with --channel'],
    [[], 'Not enough non-option arguments'],
  ]) {
    expect(await run(args)).toMatchObject({ code: 1, stderr: expect.stringContaining(message) });
  }

  const member = { mspId: 'Org1MSP', peer: { address }, user: { mspId: 'Org1MSP', msp } };
  const channels = ['another', 'mychannel'].map((name) => ({ name, organizations: ['Org1MSP'] }));
  mkdirSync(join(home, '.ledgerd'));
  writeFileSync(
    join(home, '.ledgerd/connection.json'),
    JSON.stringify({ ...member, organizations: [member], channels, chaincodes: [] }),
  );
  expect(await run([idOf(loser)])).toMatchObject({ code: 0, stdout });
});
