import { setImmediate as settle } from 'node:timers/promises';
import { describe, expect, it, onTestFinished, vi } from 'vitest';
import { HsmError } from '../../src/crypto/errors.js';
import { inlineVerifier } from '../../src/crypto/verifier.js';
import { BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { ChannelRules } from '../../src/orderer/broadcast/rules.js';
import { ChannelLedger } from '../../src/orderer/channel-ledger.js';
import { MAX_UNWRITTEN_BLOCKS, solo } from '../../src/orderer/consensus/solo/solo.js';
import { withSigner } from '../../src/msp/x509-identity.js';
import { silentLogger as logger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics as metrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash, buildBlock } from '../../src/wire/block.js';
import { openEnvelope } from '../../src/wire/envelope.js';
import { Envelope, Status } from '../../src/wire/pb/common.js';
import {
  batchSizeUpdate,
  channelWith,
  ordererOrg,
  org2,
  org2Removal,
  transaction,
} from '../support/orderer.js';
import { folderWith } from '../support/runtime.js';

async function startChain() {
  const { genesis, config } = channelWith();
  const stores = await BlockStoreProvider.open({
    dir: folderWith(),
    index: 'numbers',
    logger,
    metrics,
  });
  onTestFinished(() => stores.close());
  const store = await stores.create('mychannel', genesis);
  const token = { isAway: false };
  const signer = withSigner(ordererOrg.orderer, (message) => {
    if (token.isAway) throw new HsmError('no token');
    return ordererOrg.orderer.sign(message);
  });
  const load = () => ChannelLedger.load(store, { signer, logger, onConfig: () => undefined });
  const ledger = await load();
  const consensusTypes = new Map([['solo', solo]]);
  const rules = new ChannelRules(ledger, {
    signer,
    verifier: inlineVerifier(),
    expiries: undefined,
    consensusTypes,
  });
  const unused = () => expect.unreachable('solo has no cluster');
  const cluster = { replication: { catchUp: unused, probe: unused }, evicted: unused };
  const chain = await solo.start({
    ledger,
    rules,
    logger,
    metrics,
    failed: () => undefined,
    ...cluster,
  });
  const admit = (update: Envelope) => rules.checkUpdate(openEnvelope(update));
  return { chain, store, ledger, load, config, admit, token };
}

describe('solo', () => {
  it('checks a transaction again if the configuration changed while it waited', async () => {
    const { chain, store, config, admit } = await startChain();
    const removal = chain.configure(admit(org2Removal(config)), 0n);
    const kept = chain.order(transaction('kept'), 0n);
    const dropped = chain.order(transaction('dropped', org2.client), 0n);
    await expect(dropped).rejects.toMatchObject({ status: Status.FORBIDDEN });
    await Promise.all([removal, kept, chain.halt()]);
    expect(store.height).toBe(3n);
  });

  it('rebuilds a waiting update on top of the one before it', async () => {
    const { chain, ledger, config, admit } = await startChain();
    const updates = [org2Removal(config), batchSizeUpdate(config, 7)];
    const [removal, resize] = updates.map(admit) as [Envelope, Envelope];
    await Promise.all([chain.configure(removal, 0n), chain.configure(resize, 0n)]);
    expect(ledger.config.sequence).toBe(2n);
    expect(ledger.config.msps.get('Org2MSP')).toBeUndefined();
    expect(ledger.orderer.batchSize.maxMessageCount).toBe(7);
  });

  it('stops acknowledging while the disk is behind', async () => {
    const { chain, store } = await startChain();
    let release = () => undefined as unknown;
    const slowDisk = new Promise<void>((resolve) => (release = resolve));
    const append = store.append.bind(store);
    vi.spyOn(store, 'append').mockImplementation((block) => slowDisk.then(() => append(block)));
    let acknowledged = 0;
    const orders = Array.from({ length: 20 }, () =>
      chain.order(transaction(''), 0n).then(() => acknowledged++),
    );
    await settle();
    expect(acknowledged).toBe(MAX_UNWRITTEN_BLOCKS);
    release();
    await Promise.all(orders);
    await chain.halt();
    expect(store.height).toBe(21n);
  });

  it('stops for good, and says why, when a block cannot be written', async () => {
    const { chain, store, config, admit } = await startChain();
    vi.spyOn(store, 'append').mockRejectedValueOnce(new Error('disk full'));
    await expect(chain.configure(admit(batchSizeUpdate(config, 2)), 0n)).rejects.toThrow(
      'disk full',
    );
    await expect(chain.order(transaction(''), 1n)).rejects.toMatchObject({
      status: Status.SERVICE_UNAVAILABLE,
    });
    expect(chain.errored().aborted).toBe(true);
    expect(chain.report()).toMatchObject({
      status: 'failed',
      reason: 'cannot write a block: disk full',
    });
    expect(store.height).toBe(1n);
  });
});

describe('while the HSM is away', () => {
  const unavailable = { status: Status.SERVICE_UNAVAILABLE };

  it('solo keeps what it has acknowledged, and takes no more', async () => {
    const { chain, store, ledger, token } = await startChain();
    token.isAway = true;
    await chain.order(transaction('kept'), 0n);
    await settle();
    await expect(chain.order(transaction('refused'), 0n)).rejects.toMatchObject(unavailable);
    token.isAway = false;
    await ledger.written();
    await settle();
    await chain.order(transaction('later'), 0n);
    await chain.halt();
    expect(store.height).toBe(3n);
  });

  it('solo can still be stopped', async () => {
    const { chain, store, token } = await startChain();
    token.isAway = true;
    await chain.order(transaction(''), 0n);
    await settle();
    await chain.halt();
    expect(store.height).toBe(1n);
  });

  it('a configuration update is refused as unavailable', async () => {
    const { config, admit, token } = await startChain();
    token.isAway = true;
    expect(() => admit(batchSizeUpdate(config, 2))).toThrow(expect.objectContaining(unavailable));
  });
});

it('hands a protocol back the metadata that it wrote with its last block', async () => {
  const { ledger, load } = await startChain();
  const block = buildBlock(1n, blockHeaderHash(ledger.lastHeader), [
    Envelope.encode(transaction('')),
  ]);
  await ledger.write(block, Buffer.from('index 5'));
  expect((await load()).consenterMetadata.toString()).toBe('index 5');
});
