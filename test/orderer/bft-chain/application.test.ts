import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { ChannelConfig } from '../../../src/channel/config.js';
import { proposeUpdate } from '../../../src/channel/update.js';
import { HsmError } from '../../../src/crypto/errors.js';
import { inlineVerifier } from '../../../src/crypto/verifier.js';
import { channelDialer } from '../../../src/deliver/source.js';
import { BlockStoreProvider } from '../../../src/ledger/blocks/provider.js';
import { ChannelRules } from '../../../src/orderer/broadcast/rules.js';
import { ChannelLedger } from '../../../src/orderer/channel-ledger.js';
import { BlockApplication } from '../../../src/orderer/consensus/bft/chain/application.js';
import {
  blockOf,
  type Draft,
  draftOf,
  packFields,
  proposalOf,
} from '../../../src/orderer/consensus/bft/chain/blocks.js';
import { openRequest } from '../../../src/orderer/consensus/bft/chain/requests.js';
import { signDraft, storedForm } from '../../../src/orderer/consensus/bft/chain/signatures.js';
import type { ChainSupport } from '../../../src/orderer/consensus/consensus.js';
import { GrpcServer } from '../../../src/runtime/grpc/server.js';
import { silentLogger as logger } from '../../../src/runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../../src/runtime/metrics.js';
import { blockDataHash, blockHeaderHash, type WholeBlock } from '../../../src/wire/block.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { buildEnvelope, openEnvelope } from '../../../src/wire/envelope.js';
import { type Proposal, ViewMetadata } from '../../../src/wire/pb/bft.js';
import {
  BlockData,
  type BlockHeader,
  BlockMetadata,
  Envelope,
  HeaderType,
} from '../../../src/wire/pb/common.js';
import {
  Config,
  ConfigEnvelope,
  ConfigGroup,
  ConfigPolicy,
  ConfigValue,
} from '../../../src/wire/pb/config.js';
import {
  AtomicBroadcastService,
  ConsensusType,
  ConsensusTypeState,
  SeekInfo,
} from '../../../src/wire/pb/orderer.js';
import type { Signer } from '../../../src/wire/signing.js';
import { channelOf, type Seated, seatAt } from '../../support/bft.js';
import { groupAt } from '../../support/channel.js';
import {
  batchSizeUpdate,
  expiredClient,
  org1,
  stranger,
  transaction,
} from '../../support/orderer.js';
import { folderWith } from '../../support/runtime.js';

const nodes = [1, 2, 3, 4].map((port) => seatAt(port));
const channel = channelOf(nodes);
const nothingPooled = () => undefined;

/** The application of consenter 1, on a real ledger. */
async function open(genesis = channel.genesis, signer: Signer = nodes[0].signer) {
  const stores = await BlockStoreProvider.open({
    dir: folderWith(),
    index: 'numbers',
    logger,
    metrics,
  });
  onTestFinished(() => stores.close());
  await stores.create('mychannel', genesis);
  const blocks = await stores.open('mychannel');
  const ledger = await ChannelLedger.load(blocks, { signer, logger, onConfig: () => undefined });
  const verifier = inlineVerifier();
  const options = { signer, verifier, expiries: undefined, consensusTypes: new Map() };
  const dialer = channelDialer({ tls: undefined, connectTimeoutMs: 5000 });
  const pulling = { signer, dialer, blockTimeoutMs: 1000 };
  const support = {
    ledger,
    rules: new ChannelRules(ledger, options),
    signer,
    verifier,
    logger,
    pulling,
  };
  return { app: new BlockApplication(1n, support as unknown as ChainSupport), ledger, verifier };
}

function draftAfter(previous: BlockHeader, envelopes: Envelope[], changes: Partial<Draft> = {}) {
  const transactions = envelopes.map((envelope) => Envelope.encode(envelope));
  const number = previous.number + 1n;
  const header = {
    number,
    previousHash: blockHeaderHash(previous),
    dataHash: blockDataHash(transactions),
  };
  const viewMetadata = ViewMetadata.encode({ latestSequence: number });
  return { header, transactions, lastConfig: 0n, viewMetadata, ...changes };
}

const first = (envelopes: Envelope[], changes: Partial<Draft> = {}) =>
  proposalOf(draftAfter(channel.genesis.header, envelopes, changes), 0n);
const votes = (draft: Draft, ...ids: number[]) =>
  ids.map((id) => signDraft(draft, BigInt(id), nodes[id - 1].signer));
const requestOf = (envelope: Envelope) => openRequest(Envelope.encode(envelope));

function configTransaction(edit: (envelope: ConfigEnvelope) => ConfigEnvelope = (it) => it) {
  const { envelope } = proposeUpdate(channel.config, batchSizeUpdate(channel.config, 3));
  const header = { type: HeaderType.CONFIG, channelId: 'mychannel' };
  return buildEnvelope(header, ConfigEnvelope.encode(edit(envelope)), nodes[1].signer);
}

/** A migration may leave `BlockValidation` as weak as `Writers`, which one orderer satisfies. */
function inMaintenance({ config, genesis }: typeof channel, blockPolicy = 'BlockValidation') {
  const proto = Config.create(config.proto);
  const { values, policies } = groupAt(proto.channelGroup ?? ConfigGroup.create({}), 'Orderer');
  const type = ConfigValue.create(values.get('ConsensusType'));
  const state = ConsensusTypeState.STATE_MAINTENANCE;
  type.value = ConsensusType.encode({ ...ConsensusType.decode(type.value), state });
  values.set('ConsensusType', type);
  policies.set('BlockValidation', ConfigPolicy.create(policies.get(blockPolicy)));
  const header = { type: HeaderType.CONFIG, channelId: 'mychannel' };
  const data = [Envelope.encode(buildEnvelope(header, ConfigEnvelope.encode({ config: proto })))];
  const block = {
    ...genesis,
    header: { ...genesis.header, dataHash: blockDataHash(data) },
    data: { data },
  };
  return { genesis: block, config: ChannelConfig.fromBlock(block) };
}

describe('a proposal', () => {
  it('is refused for anything that a lying leader could put in it', async () => {
    const { app } = await open();
    const good = transaction('good');
    const honest = first([good]);
    const { header } = draftOf(honest);
    const block = blockOf(draftOf(honest), []);
    const [data, slots] = [BlockData.encode(block.data), BlockMetadata.encode(block.metadata)];
    const message = { type: HeaderType.MESSAGE, channelId: 'mychannel' };
    const unchanged = { ...channel.config.proto, sequence: 1n };
    const lies: [Proposal, RegExp][] = [
      [first([good, transaction('x', stranger.client)]), /access denied/],
      [first([{ ...transaction('x'), signature: good.signature }]), /access denied/],
      [first([transaction('x', org1.client, 'other')]), /another channel/],
      [first([buildEnvelope(message, EMPTY, org1.client)]), /type MESSAGE/],
      [first([{ ...good, payload: Buffer.alloc(40, 0xff) }]), /transaction 0 is malformed/],
      [first([{ ...good, signature: EMPTY }]), /no signature/],
      [first([]), /no transactions/],
      [first(Array<Envelope>(11).fill(good)), /over 10 transactions/],
      [first([good, configTransaction()]), /only endorser transactions/],
      [
        first([configTransaction((it) => ({ ...it, config: unchanged }))], { lastConfig: 1n }),
        /did not produce/,
      ],
      [first([configTransaction()]), /last config is block 0, not 1/],
      [first([good], { lastConfig: 1n }), /last config is block 1, not 0/],
      [first([good], { header: { ...header, number: 2n } }), /number 2, not 1/],
      [first([good], { header: { ...header, previousHash: header.dataHash } }), /previous hash/],
      [first([transaction('other')], { header }), /data hash/],
      [{ ...honest, metadata: ViewMetadata.encode({ viewId: 9n }) }, /metadata is not that/],
      [{ ...honest, payload: Buffer.concat([honest.payload, Buffer.of(0)]) }, /canonically/],
      [{ ...honest, payload: honest.payload.subarray(1) }, /malformed/],
      [{ ...honest, payload: packFields(Buffer.alloc(2000, '0a00', 'hex'), EMPTY) }, /malformed/],
      [{ ...honest, header: EMPTY }, /malformed/],
      [
        { ...honest, payload: packFields(Buffer.concat([data, Buffer.of(16, 1)]), slots) },
        /canonically/,
      ],
    ];
    expect(await app.verifyProposal(honest, nothingPooled)).toEqual({ valid: true });
    for (const [proposal, reason] of lies) {
      const verdict = await app.verifyProposal(proposal, nothingPooled);
      expect(verdict.valid ? 'valid' : verdict.reason).toMatch(reason);
    }
  });

  it("is not refused by the clock, or by Broadcast's limit on fields", async () => {
    const { app } = await open();
    const crowded = transaction('\b\u0001'.repeat(2_000_001));
    const proposal = first([transaction('late', expiredClient), crowded]);
    expect(await app.verifyProposal(proposal, nothingPooled)).toEqual({ valid: true });
  });

  it("is refused for a wrap of a valid update that Fabric's followers refuse", async () => {
    const { app } = await open();
    const update = openEnvelope(batchSizeUpdate(channel.config, 3));
    const rewrapped = (channelId: string, data: Buffer) => {
      const lastUpdate = buildEnvelope({ type: HeaderType.CONFIG_UPDATE, channelId }, data);
      return configTransaction((it) => ({ ...it, lastUpdate }));
    };
    const crowded = Buffer.concat([update.data, Buffer.alloc(600_000, '1801', 'hex')]);
    const unknownFields = Buffer.of(0x78, 1);
    const lies: [Envelope, RegExp][] = [
      [rewrapped('mychannel', update.data), /^valid$/],
      [rewrapped('other', update.data), /aimed at another channel/],
      [rewrapped('mychannel', crowded), /fields/],
      [
        configTransaction((it) => ({
          ...it,
          config: { ...Config.create(it.config), unknownFields },
        })),
        /did not produce/,
      ],
    ];
    for (const [envelope, reason] of lies) {
      const proposal = first([envelope], { lastConfig: 1n });
      const verdict = await app.verifyProposal(proposal, nothingPooled);
      expect.soft(verdict.valid ? 'valid' : verdict.reason).toMatch(reason);
    }
  });

  it('takes a config transaction in maintenance only from an orderer', async () => {
    const { genesis, config } = inMaintenance(channel);
    const { app } = await open(genesis);
    const data = ConfigEnvelope.encode(proposeUpdate(config, batchSizeUpdate(config, 3)).envelope);
    const header = { type: HeaderType.CONFIG, channelId: 'mychannel' };
    const problemFrom = (signer: Signer) =>
      app.requests.problemOf(requestOf(buildEnvelope(header, data, signer)));
    expect(problemFrom(nodes[1].signer)).toBeUndefined();
    expect(problemFrom(org1.client)).toMatch(/access denied/);
  });

  it('is spared the checks of pooled transactions, but not of others under their IDs', async () => {
    const { app, verifier } = await open();
    const verifyAll = vi.spyOn(verifier, 'verifyAll');
    const held = transaction('held');
    const { id, bytes } = requestOf(held);
    const pooled = (wanted: string) => (wanted === id ? bytes : undefined);
    await app.verifyProposal(first([held, transaction('new')]), pooled);
    expect(verifyAll.mock.calls.flat(2)).toHaveLength(1);
    const altered = { ...held, signature: transaction('x').signature };
    expect(await app.verifyProposal(first([altered]), pooled)).toMatchObject({ valid: false });
  });

  it('holds a config transaction alone', async () => {
    const { app } = await open();
    const [normal, config] = [transaction('a'), configTransaction()].map(requestOf);
    expect(app.requestIds(app.assemble(EMPTY, [normal, config]))).toEqual([normal.id]);
    const proposal = { ...app.assemble(EMPTY, [config, normal]) };
    expect(app.requestIds(proposal)).toEqual([config.id]);
    expect(await app.verifyProposal(proposal, nothingPooled)).toEqual({ valid: true });
  });
});

describe('a vote', () => {
  it('counts only for its signer, its block, its channel and its configuration', async () => {
    const { app } = await open();
    const proposal = first([transaction('a')]);
    const draft = draftOf(proposal);
    const [vote] = votes(draft, 2);
    const forgeries = [
      { ...vote, signer: 3n },
      { ...vote, signer: 2n + (1n << 32n) },
      { ...vote, msg: Buffer.concat([vote.msg, Buffer.of(0)]) },
      { ...vote, msg: EMPTY },
      signDraft(draft, 3n, nodes[1].signer),
      signDraft(draft, 5n, nodes[1].signer),
      ...votes({ ...draft, viewMetadata: EMPTY }, 2),
    ];
    const verdicts = await app.verifyCommits(proposal, [vote, ...forgeries]);
    expect(verdicts).toEqual([true, ...forgeries.map(() => false)]);
    const misdated = { ...proposal, verificationSequence: 1n };
    const swapped = { ...proposal, payload: first([transaction('b')]).payload };
    for (const other of [misdated, swapped]) {
      expect(await app.verifyCommits(other, [vote])).toEqual([false]);
    }
    const foreign = draftAfter({ ...draft.header, number: 0n }, [transaction('a')]);
    expect(await app.verifyCommits(proposalOf(foreign, 0n), votes(foreign, 2))).toEqual([false]);
  });

  it("is withheld from an odd proposal that a view change takes on Fabric's word", async () => {
    const { app } = await open();
    const honest = first([transaction('a')]);
    const payload = Buffer.concat([honest.payload, Buffer.of(0)]);
    expect(app.signProposal({ ...honest, payload })).toBeUndefined();
  });

  it('is withheld while the HSM is away', async () => {
    const sign = () => {
      throw new HsmError('the token is gone');
    };
    const { app } = await open(channel.genesis, { serialized: nodes[0].signer.serialized, sign });
    expect(app.signProposal(first([transaction('a')]))).toBeUndefined();
    expect(app.sign(Buffer.of(1))).toBeUndefined();
  });
});

it('reads a decision back from its block, without signatures that were added to it', async () => {
  const { app, ledger } = await open();
  const proposal = first([configTransaction()], { lastConfig: 1n });
  const draft = draftOf(proposal);
  const signatures = votes(draft, 1, 2, 4);
  const forged = signDraft(draft, 3n, nodes[0].signer);
  await app.deliver({ proposal, signatures: [forged, ...signatures, signatures[0]] });
  const { last, membership } = await app.ledger();
  expect(last).toEqual({ proposal, signatures });
  expect(membership.verificationSequence).toBe(1n);
  expect(ledger.orderer.batchSize.maxMessageCount).toBe(3);
});

describe('synchronising', () => {
  type Answer = (start: bigint | 'newest', chain: WholeBlock[]) => WholeBlock[];
  const honest: Answer = (start, chain) =>
    start === 'newest' ? chain.slice(-1) : chain.slice(Number(start));
  const signedBy = (draft: Draft, ...ids: number[]) =>
    blockOf(draft, votes(draft, ...ids).map(storedForm));
  const silent: Answer = () => [];
  const withholding: Answer = (start, chain) => (start === 'newest' ? chain.slice(-1) : []);
  const boasting: Answer = (start, [genesis]) =>
    start === 'newest' ? [{ ...genesis, header: { ...genesis.header, number: 999n } }] : [];
  const forging: Answer = (start, chain) =>
    start === 'newest'
      ? chain.slice(-1)
      : [signedBy(draftAfter(chain[0].header, [transaction('forged')]), 2, 3, 3)];
  const lagging: Answer = (_, chain) => chain.slice(0, 1);

  /** Each source sends what its `Answer` gives, and then leaves the stream open. */
  async function syncFrom(answers: readonly Answer[], isMigrating = false) {
    const chain: WholeBlock[] = [];
    const sources: Seated[] = [];
    for (const answer of answers) {
      const server = new GrpcServer({ address: '127.0.0.1:0', logger, metrics });
      server.duplex(AtomicBroadcastService.deliver, async (requests, responses) => {
        for await (const request of requests) {
          const { start } = SeekInfo.decode(openEnvelope(request).data);
          for (const block of answer(start?.specified?.number ?? 'newest', chain)) {
            await responses.send({ block });
          }
        }
      });
      onTestFinished(() => server.stop());
      sources.push(seatAt(Number((await server.listen()).split(':')[1])));
    }
    const made = channelOf(nodes, {}, sources);
    chain.push((isMigrating ? inMaintenance(made, 'Writers') : made).genesis);
    for (const text of ['a', 'b']) {
      chain.push(
        signedBy(draftAfter(chain[chain.length - 1].header, [transaction(text)]), 2, 3, 4),
      );
    }
    const { app, ledger } = await open(chain[0]);
    const decided: string[] = [];
    await app.sync(new AbortController().signal, (ids) => decided.push(...ids));
    return {
      decided: decided.length,
      isLevel: ledger.lastHeader.dataHash.equals(chain[2].header.dataHash),
    };
  }

  it.for([
    ['withholds blocks', [withholding, honest]],
    ['forges a block', [forging, honest]],
    ['claims blocks that do not exist', [boasting, honest, honest]],
    ['says nothing', [silent, honest, honest]],
    ['is behind, if another proves its height', [lagging, honest]],
  ] as const)('gets past a source that %s', async ([, answers]) => {
    expect(await syncFrom(answers)).toEqual({ decided: 2, isLevel: true });
  });

  it('wants a quorum even if the policy that a migration has left does not', async () => {
    expect(await syncFrom([forging], true)).toEqual({ decided: 0, isLevel: false });
    expect(await syncFrom([honest], true)).toEqual({ decided: 2, isLevel: true });
  });

  it('ends, with nothing stored, if no source is honest', async () => {
    expect(await syncFrom([forging, boasting])).toEqual({ decided: 0, isLevel: false });
  });
});
