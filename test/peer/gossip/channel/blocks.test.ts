import { describe, expect, it, vi } from 'vitest';
import { proposeUpdate } from '../../../../src/channel/update.js';
import { blockHeaderBytes, validationCodes } from '../../../../src/wire/block.js';
import { buildEnvelope } from '../../../../src/wire/envelope.js';
import {
  Block,
  Envelope,
  HeaderType,
  LastConfig,
  Metadata,
  OrdererBlockMetadata,
  SignatureHeader,
} from '../../../../src/wire/pb/common.js';
import { ConfigEnvelope } from '../../../../src/wire/pb/config.js';
import { GossipMessageTag as Tag, PullMsgType } from '../../../../src/wire/pb/gossip.js';
import { MSPConfig } from '../../../../src/wire/pb/msp.js';
import { TxValidationCode } from '../../../../src/wire/pb/peer.js';
import { bftChannel } from '../../../support/bft-blocks.js';
import { computeUpdate, groupAt, setValue, signUpdate } from '../../../support/channel.js';
import { CHANNEL, neighbour, orderedBlock, peerAmong } from '../../../support/neighbours.js';
import { ordererOrg, org1, org2, stranger, transaction } from '../../../support/orderer.js';

const [mate, liar] = [neighbour(org1, 'mate'), neighbour(org1, 'liar')];
const foreign = neighbour(org2, 'foreign');
const outsider = neighbour(stranger, 'outsider');
const inOrg = { channel: CHANNEL, tag: Tag.CHAN_AND_ORG };
const inChannel = { channel: CHANNEL, tag: Tag.CHAN_OR_ORG };

const junk = (text = 'junk') => [Envelope.encode(transaction(text))];
const payloadOf = (block) => ({ seqNum: block.header.number, data: Block.encode(block) });
const pushOf = (block) => ({ ...inOrg, dataMsg: { payload: payloadOf(block) } });

/** The chain is indexed by block number. */
async function follower(length: number, gossip = {}) {
  const peer = await peerAmong([mate, liar, foreign, outsider], gossip);
  for (const it of [mate, liar, foreign]) await peer.hear(it, it.state({ ledgerHeight: 1n }));
  const chain = [peer.genesis];
  while (chain.length < length) chain.push(orderedBlock(chain.at(-1), junk(`${chain.length}`)));
  return { ...peer, chain, ledger: peer.channel.ledger };
}

describe('blocks from neighbours', () => {
  it('are put in order, and passed on once inside the organisation', async () => {
    const { hear, take, chain, ledger } = await follower(4);
    for (const number of [3, 2, 2, 1, 1]) await hear(mate, pushOf(chain[number]));
    await ledger.waitForHeight(4n);
    expect(take('dataMsg')).toMatchObject(
      [1n, 2n, 3n].map((seqNum) => ({ to: 'liar', payload: { seqNum } })),
    );
  });

  it('are refused if forged, without keeping out the real ones', async () => {
    const { hear, take, chain, ledger, lines, channels } = await follower(3);
    await hear(liar, pushOf(orderedBlock(chain[1], junk(), liar.signer)));
    await hear(liar, pushOf({ ...chain[1], data: { data: junk() } }));
    await hear(liar, { ...inOrg, dataMsg: { payload: { seqNum: 1n, data: Buffer.of(255) } } });
    await hear(liar, { ...inOrg, dataMsg: { payload: { ...payloadOf(chain[2]), seqNum: 1n } } });
    expect(take('dataMsg')).toEqual([]);
    for (const number of [2, 1]) await hear(mate, pushOf(chain[number]));
    await ledger.waitForHeight(3n);
    expect((await ledger.getBlock(2n)).data.data).toEqual(chain[2].data.data);
    expect(lines.filter((line) => line.includes('Refusing block'))).toHaveLength(4);
    channels.requireHealthy();
  });

  it('need a quorum of distinct consenters on a BFT channel', async () => {
    const bft = bftChannel(4);
    const { hear, channel, lines } = await peerAmong([mate, liar], {}, undefined, bft);
    const block = orderedBlock(bft.genesis, junk());
    await hear(liar, pushOf(bft.signed(block, 1, 2)));
    await hear(liar, pushOf(bft.signed(block, 1, 2, 2)));
    await hear(liar, pushOf(block));
    expect(lines.filter((line) => /Refusing block 1.*BlockValidation/.test(line))).toHaveLength(3);
    const genuine = bft.signed(block, 4, 1, 2);
    await hear(mate, pushOf(genuine));
    await channel.ledger.waitForHeight(2n);
    const [signatures] = (await channel.ledger.getBlock(1n)).metadata.metadata;
    expect(signatures).toEqual(genuine.metadata.metadata[0]);
  });

  it('lose the flags, commit hash and extra fields that came with them', async () => {
    const { hear, take, chain, ledger } = await follower(2);
    const [signatures, lastConfig, , orderer] = chain[1].metadata.metadata;
    const claims = [Buffer.of(TxValidationCode.VALID), orderer, Buffer.of(1), Buffer.of(2)];
    const metadata = { metadata: [signatures, lastConfig, ...claims] };
    const unknownHeaderField = Buffer.of(10, 2, 72, 1);
    const data = Buffer.concat([Block.encode({ ...chain[1], metadata }), unknownHeaderField]);
    await hear(liar, { ...inOrg, dataMsg: { payload: { seqNum: 1n, data } } });
    await ledger.waitForHeight(2n);
    const stored = await ledger.getBlock(1n);
    expect(validationCodes(stored)[0]).not.toBe(TxValidationCode.VALID);
    expect(stored.metadata.metadata.slice(4).map(({ length }) => length)).toEqual([34]);
    expect(take('dataMsg')).toMatchObject([{ payload: payloadOf(chain[1]) }]);
  });

  it('are refused if their metadata has been rewritten around a genuine signature', async () => {
    const { hear, take, genesis, ledger } = await follower(1);
    const first = orderedBlock(genesis, junk());
    const value = OrdererBlockMetadata.encode({ lastConfig: { index: 0n } });
    const signatureHeader = SignatureHeader.encode({ creator: ordererOrg.orderer.serialized });
    const widened = Buffer.concat([value, signatureHeader]);
    const signature = ordererOrg.orderer.sign(
      Buffer.concat([widened, blockHeaderBytes(first.header)]),
    );
    const genuine = Metadata.encode({ value, signatures: [{ signatureHeader, signature }] });
    const shifted = Metadata.encode({ signatures: [{ signatureHeader: widened, signature }] });
    const wrongIndex = Metadata.encode({ value: LastConfig.encode({ index: 7n }) });
    const isTaken = async (...metadata: Buffer[]) => {
      await hear(mate, pushOf({ ...first, metadata: { metadata } }));
      return take('dataMsg').length > 0;
    };
    expect(await isTaken(shifted, wrongIndex)).toBe(false);
    expect(await isTaken(genuine, Buffer.of(), Buffer.of(), Buffer.alloc(2 ** 20))).toBe(false);
    expect(await isTaken(genuine, wrongIndex)).toBe(true);
    await ledger.waitForHeight(2n);
    const stored = Metadata.decode((await ledger.getBlock(1n)).metadata.metadata[1]);
    expect(LastConfig.decode(stored.value).index).toBe(0n);
  });

  it('are not taken from a push by another organisation', async () => {
    const { hear, take, chain } = await follower(2);
    await hear(foreign, pushOf(chain[1]));
    expect(take('dataMsg')).toEqual([]);
  });

  it('are verified by the configuration in force at their height', async () => {
    const { hear, genesis, channel, ledger, lines } = await follower(1);
    const successor = ordererOrg.enroll('orderer', 'successor');
    const msp = MSPConfig.encode(ordererOrg.mspConfigWith({ revoked: [ordererOrg.orderer] }));
    const update = computeUpdate(channel.config, (root) =>
      setValue(groupAt(root, 'Orderer', 'OrdererMSP'), 'MSP', msp),
    );
    const { envelope } = proposeUpdate(channel.config, signUpdate(update, [ordererOrg.admin]));
    const header = { type: HeaderType.CONFIG, channelId: 'mychannel' };
    const config = buildEnvelope(header, ConfigEnvelope.encode(envelope), ordererOrg.orderer);
    const revocation = orderedBlock(genesis, [Envelope.encode(config)]);
    const genuine = orderedBlock(revocation, junk('genuine'), successor);
    await hear(liar, pushOf(orderedBlock(revocation, junk('by the revoked orderer'))));
    await hear(mate, pushOf(genuine));
    await hear(mate, pushOf(revocation));
    await ledger.waitForHeight(3n);
    expect((await ledger.getBlock(2n)).data.data).toEqual(genuine.data.data);
    expect(lines.join()).toMatch(/Refusing block 2: .*BlockValidation/);
  });

  it('are dropped if too far ahead, with the remedy in the log', async () => {
    const gossip = { maxBlockCountToStore: 1, state: { blockBufferSize: 2 } };
    const { hear, take, chain, lines } = await follower(4, gossip);
    for (const number of [3, 2, 1]) await hear(mate, pushOf(chain[number]));
    expect(take('dataMsg').map(({ payload }) => payload.seqNum)).toEqual([1n, 2n]);
    expect(lines.join()).toContain('peer.gossip.state.enabled');
  });

  it('are offered for pulling, the last few and to the organisation alone', async () => {
    const { hear, take, chain } = await follower(4, { maxBlockCountToStore: 2 });
    for (const block of chain.slice(1)) await hear(mate, pushOf(block));
    const hello = { ...inOrg, hello: { nonce: 1n, msgType: PullMsgType.BLOCK_MSG } };
    for (const asker of [liar, foreign, outsider]) await hear(asker, hello);
    expect(take('dataDig')).toMatchObject([
      { to: 'liar', digests: [Buffer.from('2'), Buffer.from('3')] },
    ]);
  });
});

describe('state transfer', () => {
  it("serves the channel's readers a batch of what it has", async () => {
    const { hear, take, chain, ledger } = await follower(3);
    for (const block of chain.slice(1)) await hear(mate, pushOf(block));
    await ledger.waitForHeight(3n);
    const ask = (from, startSeqNum, endSeqNum) =>
      hear(from, { ...inChannel, nonce: 9n, stateRequest: { startSeqNum, endSeqNum } });
    await expect(ask(outsider, 1n, 2n)).rejects.toThrow(/may not read/);
    await expect(ask(foreign, 1n, 12n)).rejects.toThrow(/batchSize/);
    await ask(foreign, 1n, 11n);
    expect(await vi.waitUntil(() => take('stateResponse')[0], 20_000)).toMatchObject({
      to: 'foreign',
      nonce: 9n,
      payloads: [{ seqNum: 1n }, { seqNum: 2n }],
    });
  });

  it('answers at once, with nothing, for blocks below its first', async () => {
    const { hear, take, chain, ledger } = await follower(3);
    for (const block of chain.slice(1)) await hear(mate, pushOf(block));
    await ledger.waitForHeight(3n);
    vi.spyOn(ledger, 'firstBlock', 'get').mockReturnValue(2n);
    const stateRequest = { startSeqNum: 1n, endSeqNum: 2n };
    await hear(foreign, { ...inChannel, nonce: 9n, stateRequest });
    const answer = await vi.waitUntil(() => take('stateResponse')[0], 20_000);
    expect(answer).toMatchObject({ nonce: 9n, payloads: [] });
  });

  it('turns to another peer after a bad answer, and fetches more than the buffer holds', async () => {
    const state = { enabled: true, checkInterval: 5, responseTimeout: 60_000, blockBufferSize: 2 };
    const { hear, take, chain, ledger } = await follower(15, { state });
    const nextRequest = () =>
      vi.waitUntil(() => take('stateRequest')[0], { timeout: 20_000, interval: 5 });
    const answer = (from, { nonce }, blocks) =>
      hear(from, { ...inChannel, nonce, stateResponse: { payloads: blocks.map(payloadOf) } });
    await hear(liar, liar.state({ ledgerHeight: 2n }));
    const first = await nextRequest();
    await hear(foreign, foreign.state({ ledgerHeight: 15n }));
    await answer(liar, first, [orderedBlock(chain[0], junk(), liar.signer)]);
    const second = await nextRequest();
    expect(second).toMatchObject({ to: 'foreign', startSeqNum: 1n, endSeqNum: 11n });
    await answer(foreign, second, chain.slice(1, 12));
    const third = await nextRequest();
    expect(third).toMatchObject({ to: 'foreign', startSeqNum: 12n, endSeqNum: 14n });
    await answer(foreign, third, chain.slice(12));
    await ledger.waitForHeight(15n);
  });
});
