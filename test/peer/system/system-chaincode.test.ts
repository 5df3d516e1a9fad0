import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import type { PeerChannel } from '../../../src/peer/channel.js';
import { ChannelAdministration } from '../../../src/peer/system/cscc.js';
import { LedgerQueries } from '../../../src/peer/system/qscc.js';
import { AccessControl } from '../../../src/peer/access.js';
import { blockHeaderHash } from '../../../src/wire/block.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { openEnvelope } from '../../../src/wire/envelope.js';
import { Block, BlockchainInfo, Envelope } from '../../../src/wire/pb/common.js';
import { Config } from '../../../src/wire/pb/config.js';
import { ChannelQueryResponse, ProcessedTransaction } from '../../../src/wire/pb/peer.js';
import { buildProposal } from '../../../src/wire/proposal.js';
import type { Signer } from '../../../src/wire/signing.js';
import { createChannel, type ChannelOptions } from '../../support/channel.js';
import { startEndorsingPeer, type EndorsingPeer } from '../../support/endorsing-peer.js';
import { createOrganization } from '../../support/organizations.js';

const org = createOrganization('Org1MSP');
const genesisOf = (options: ChannelOptions) =>
  Block.encode(createChannel({ orgs: [org], ...options }).genesis);
const acls = { 'qscc/GetBlockByHash': 'Admins', 'cscc/GetChannelConfig': 'Admins' };
const genesis = genesisOf({ application: { acls } });
let peer: EndorsingPeer;
let channel: PeerChannel;
let txId: string;

async function ask(name: string, args: readonly (Buffer | string)[], signer: Signer = org.admin) {
  const { response } = await peer.call(name, [...args], { channelId: '', signer });
  if (response?.status !== 200) throw new Error(response?.message);
  return response.payload;
}

beforeAll(async () => {
  peer = await startEndorsingPeer(org);
  await ask('cscc', ['JoinChain', genesis]);
  channel = peer.channels.get('mychannel') as PeerChannel;
  const answer = await peer.call('_lifecycle', ['QueryChaincodeDefinitions', '']);
  await peer.commit(answer);
  txId = answer.proposal.channelHeader.txId;
});
afterAll(() => peer.stop());

describe('cscc', () => {
  test('lists the channels for any member', async () => {
    const { channels } = ChannelQueryResponse.decode(
      await ask('cscc', ['GetChannels'], org.client),
    );
    expect(channels).toEqual([{ channelId: 'mychannel' }]);
  });

  test('gives the configuration and its block', async () => {
    const block = Block.decode(await ask('cscc', ['GetConfigBlock', 'mychannel'], org.client));
    expect(block.data).toEqual(Block.decode(genesis).data);
    expect(await ask('cscc', ['GetChannelConfig', 'mychannel'])).toEqual(
      Config.encode(channel.config.proto),
    );
  });

  const laterBlock = Block.decode(genesisOf({ channelId: 'later' }));
  if (laterBlock.header) laterBlock.header.number = 3n;

  test.for([
    ['a second time', genesis, /already exists/],
    ['no block', EMPTY, /<nil> configuration block/],
    [
      'bytes that are no block',
      Buffer.from('genesis.block'),
      /Failed to reconstruct the genesis block/,
    ],
    [
      'a block of countless empty transactions',
      Block.encode({ ...laterBlock, data: { data: Array<Buffer>(250_001).fill(EMPTY) } }),
      /more than 250000 fields/,
    ],
    ['a block that is not the first', Block.encode(laterBlock), /block number/],
    [
      'a capability that is unknown',
      genesisOf({ channelId: 'new', application: { capabilities: ['V2_5', 'V9_0'] } }),
      /Failed capabilities check.*V9_0/,
    ],
  ] as const)('refuses to join with %s', async ([, block, reason]) => {
    await expect(ask('cscc', ['JoinChain', block])).rejects.toThrow(reason);
    expect(peer.channels.list()).toHaveLength(1);
  });

  test('refuses to join with a block of ordinary transactions', async () => {
    const block = Block.encode(await channel.ledger.getBlock(1n));
    await expect(ask('cscc', ['JoinChain', block])).rejects.toThrow('Bad configuration envelope');
  });

  test.for([
    [['JoinChain', genesisOf({ channelId: 'other' })], 'access denied for [JoinChain][other]'],
    [['GetChannelConfig', 'mychannel'], 'access denied for [GetChannelConfig][mychannel]'],
    [['GetConfigBlock', 'other'], 'access denied for [GetConfigBlock][other]'],
    [['JoinChainBySnapshot', '/snapshots/1'], 'access denied for [JoinChainBySnapshot]'],
    [['JoinBySnapshotStatus'], 'access denied for [JoinBySnapshotStatus]'],
    [['GetConfigBlock'], 'Incorrect number of arguments, 1'],
    [['Leave', 'mychannel'], 'Requested function Leave not found.'],
  ] as const)('refuses a client (%#)', async ([args, reason]) => {
    await expect(ask('cscc', args, org.client)).rejects.toThrow(reason);
  });
});

describe('qscc', () => {
  const query = (name: string, argument: Buffer | string) =>
    ask('qscc', [name, 'mychannel', argument]);

  test('finds a block by its number, its hash or a transaction, and the newest', async () => {
    const block = await channel.ledger.getBlock(1n);
    const expected = Block.encode(block);
    const info = BlockchainInfo.decode(await ask('qscc', ['GetChainInfo', 'mychannel']));
    expect(info).toMatchObject({ height: 2n, currentBlockHash: blockHeaderHash(block.header) });
    expect(await query('GetBlockByNumber', '1')).toEqual(expected);
    expect(await query('GetBlockByNumber', '18446744073709551615')).toEqual(expected);
    expect(await query('GetBlockByHash', info.currentBlockHash)).toEqual(expected);
    expect(await query('GetBlockByTxID', txId)).toEqual(expected);
  });

  test('finds a transaction and its verdict', async () => {
    const { transactionEnvelope, validationCode } = ProcessedTransaction.decode(
      await query('GetTransactionByID', txId),
    );
    expect(openEnvelope(Envelope.create(transactionEnvelope)).channelHeader.txId).toBe(txId);
    expect(validationCode).toBe(0);
  });

  test('explains a transaction only to those who may read it', async () => {
    const own = await startEndorsingPeer(org);
    onTestFinished(own.stop);
    const guarded = genesisOf({ application: { acls: { 'qscc/GetTransactionByID': 'Admins' } } });
    await own.call('cscc', ['JoinChain', guarded], { channelId: '' });
    const answerTo = async (signer: Signer) =>
      (await own.call('qscc', ['ExplainTransaction', 'mychannel', 'abc'], { signer })).response;
    expect((await answerTo(org.client))?.message).toContain('access denied');
    expect((await answerTo(org.admin))?.message).toContain('no such transaction ID');
  });

  test('on a channel is endorsed, without a read-write set', async () => {
    const answer = await peer.call('qscc', ['GetChainInfo', 'mychannel']);
    expect(answer.endorsement).toBeDefined();
    expect(answer.interest).toBeUndefined();
  });

  test.for([
    [['GetBlockByNumber', 'mychannel', '2'], 'Failed to get block number 2, error'],
    [['GetBlockByNumber', 'mychannel', '-1'], 'Failed to parse block number'],
    [['GetBlockByNumber', 'mychannel', '18446744073709551616'], 'Failed to parse block number'],
    [['GetTransactionByID', 'mychannel', 'abc'], 'no such transaction ID [abc] in index'],
    [['ExplainTransaction', 'mychannel', 'abc'], 'no such transaction ID [abc] in index'],
    [['ExplainTransaction', 'mychannel', 'abc', '1'], 'must be BLOCK:POSITION'],
    [['GetBlockByTxID', 'mychannel', ''], 'Failed to get block for txID'],
    [['GetBlockByHash', 'mychannel', 'abc'], 'access denied for [GetBlockByHash][mychannel]'],
    [['GetBlockByNumber', 'mychannel'], 'missing 3rd argument for GetBlockByNumber'],
    [['GetChainInfo', 'other'], 'Invalid chain ID, other'],
    [['GetChainInfo'], 'Incorrect number of arguments, 1'],
    [['toString', 'mychannel', ''], 'Requested function toString not found.'],
  ] as const)('refuses %j', async ([args, reason]) => {
    await expect(ask('qscc', args, org.client)).rejects.toThrow(reason);
  });
});

test.for([LedgerQueries, ChannelAdministration])(
  'neither can be called by chaincode (%#)',
  async (Chaincode) => {
    const chaincode = new Chaincode(peer.channels, new AccessControl(org.msp, peer.channels));
    const proposal = buildProposal(
      { channelId: 'mychannel', chaincodeName: 'assets', args: [] },
      org.admin,
    );
    const args = ['GetConfigBlock', 'mychannel'].map((arg) => Buffer.from(arg));
    const response = await chaincode.invoke({ proposal, channel, simulator: undefined }, args);
    expect(response.message).toMatch(/^Rejecting invoke of .SCC from another chaincode/);
  },
);
