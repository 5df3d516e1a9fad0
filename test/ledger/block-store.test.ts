import { appendFile, cp, mkdir, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { describe, expect, onTestFinished, test } from 'vitest';

import type { BlockStore } from '../../src/ledger/blocks/block-store.js';
import { type BlockStoreOptions, BlockStoreProvider } from '../../src/ledger/blocks/provider.js';
import { ClosedError, NotFoundError, RefusedError } from '../../src/ledger/errors.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import { Envelope, HeaderType, Payload, SignatureHeader } from '../../src/wire/pb/common.js';
import { temporaryFolder } from '../support/folders.js';
import { CHANNEL, envelope, genesisBlock, nextBlock } from '../support/ledger.js';

const transaction = (txId: string) => envelope(HeaderType.MESSAGE, txId, Buffer.alloc(100, txId));
const blockFile = (dir: string, file = 0) => join(dir, 'chains', CHANNEL, `blockfile_00000${file}`);

async function open(dir: string, options: Partial<BlockStoreOptions> = {}) {
  const defaults = {
    index: 'transactions',
    logger: silentLogger,
    metrics: disabledMetrics,
  } as const;
  const provider = await BlockStoreProvider.open({ dir, ...defaults, ...options });
  onTestFinished(() => provider.close());
  return provider;
}

async function grow(store: BlockStore, count: number) {
  for (let left = count; left > 0; left--) {
    await store.append(nextBlock(store.info, [transaction(`tx${store.height}`)]));
  }
}

async function chainOf(height: number, options: Partial<BlockStoreOptions> = {}) {
  const dir = temporaryFolder();
  const provider = await open(dir, options);
  const store = await provider.create(CHANNEL, genesisBlock());
  await grow(store, height - 1);
  return { dir, provider, store };
}

const reopen = async (dir: string, options = {}) => (await open(dir, options)).open(CHANNEL);
const dropIndex = (dir: string) => rm(join(dir, 'index'), { recursive: true });

async function flipBitIn(dir: string, text: string) {
  const bytes = await readFile(blockFile(dir));
  bytes[bytes.indexOf(text)] ^= 1;
  await writeFile(blockFile(dir), bytes);
}

describe('appending', () => {
  test('keeps blocks across files and restarts', async () => {
    const { dir, provider, store } = await chainOf(9, { maxFileBytes: 600 });
    const blocks = await Promise.all([0n, 4n, 8n].map((number) => store.getBlock(number)));
    await provider.close();
    const names = await readdir(join(dir, 'chains', CHANNEL));
    expect(names.filter((name) => name.startsWith('blockfile_'))).toHaveLength(4);

    const again = await reopen(dir);
    expect(again.info).toEqual(store.info);
    for (const block of blocks) {
      expect(await again.getBlock(block.header.number)).toEqual(block);
      expect(await again.getBlockByHash(blockHeaderHash(block.header))).toEqual(block);
    }
    expect(await again.getEnvelope(7n, 0)).toEqual(transaction('tx7'));
    await expect(again.getBlock(9n)).rejects.toThrow('no such block number [9] in index');
    await expect(again.getBlockByHash(Buffer.of(1))).rejects.toThrow('no such block hash [01]');
  });

  test('refuses a block that does not extend the chain, and carries on', async () => {
    const { store } = await chainOf(2);
    await expect(store.append(nextBlock({ ...store.info, height: 3n }, []))).rejects.toThrow(
      'block number should have been 2 but was 3',
    );
    const forked = nextBlock({ height: 2n, currentBlockHash: sha256('other') }, []);
    await expect(store.append(forked)).rejects.toThrow('unexpected Previous block hash');
    await grow(store, 1);
    expect(store.height).toBe(3n);
  });

  test('stops for good after a failed write, and recovers on opening', async () => {
    const { dir, provider, store } = await chainOf(2, { maxFileBytes: 500 });
    await mkdir(blockFile(dir, 1));
    await expect(grow(store, 1)).rejects.toThrow(
      /has stopped because writing block 2 failed: EISDIR/,
    );
    await rm(blockFile(dir, 1), { recursive: true });
    await expect(grow(store, 1)).rejects.toThrow(/has stopped/);
    expect((await store.getBlock(1n)).header.number).toBe(1n);
    await provider.close();

    const again = await reopen(dir);
    await grow(again, 1);
    expect(again.height).toBe(3n);
  });

  test('hides a block until what derives from it is written', async () => {
    const { store } = await chainOf(1);
    const seen: unknown[] = [];
    const derive = async () => {
      await expect.poll(async () => (await store.existingTransactions(['a'])).size).toBe(1);
      seen.push(store.height, store.findTransaction('a'));
    };
    await store.append(nextBlock(store.info, [transaction('a')]), { derive });
    expect(seen).toEqual([1n, undefined]);
    expect(store.height).toBe(2n);
  });
});

describe('the transaction index', () => {
  test('keeps the first occurrence of an ID, valid or not', async () => {
    const { store } = await chainOf(1);
    await store.append(nextBlock(store.info, ['a', 'b', 'b'].map(transaction), [0, 10, 9]));
    await store.append(nextBlock(store.info, ['b', 'c'].map(transaction), [9, 0]));
    expect(store.findTransaction('b')).toEqual({ blockNumber: 1n, txIndex: 1, code: 10 });
    expect(await store.existingTransactions(['a', 'x', 'c'])).toEqual(new Set(['a', 'c']));
  });

  test('derives a missing ID from the nonce and creator, and survives garbage', async () => {
    const { store } = await chainOf(1);
    const signatureHeader = SignatureHeader.encode({ nonce: Buffer.of(1), creator: Buffer.of(2) });
    const nameless = Envelope.encode({ payload: Payload.encode({ header: { signatureHeader } }) });
    await store.append(nextBlock(store.info, [Buffer.of(0xff), nameless]), { txIds: ['', ''] });
    expect(store.findTransaction(sha256(Buffer.of(1, 2)).toString('hex'))?.txIndex).toBe(1);
  });

  test('is not kept for an orderer', async () => {
    const { store } = await chainOf(2, { index: 'numbers' });
    expect(store.findTransaction('tx1')).toBeUndefined();
  });
});

describe('waiting for a height', () => {
  test('ends when it is reached, aborted or the channel is removed', async () => {
    const { provider, store } = await chainOf(1);
    const abort = new AbortController();
    const waits = Promise.allSettled([
      store.waitForHeight(3n).then(() => store.height),
      store.waitForHeight(9n, abort.signal),
      store.waitForHeight(9n),
    ]);
    await grow(store, 2);
    abort.abort(new Error('gave up'));
    await provider.remove(CHANNEL);
    expect(await waits).toMatchObject([
      { value: 3n },
      { reason: { message: 'gave up' } },
      { reason: expect.any(ClosedError) },
    ]);
  });
});

describe('recovery', () => {
  test('drops a block torn at any point, with the index behind or ahead', async () => {
    const { dir, provider } = await chainOf(2);
    await provider.close();
    const intact = await readFile(blockFile(dir));
    await cp(join(dir, 'index'), join(dir, 'behind'), { recursive: true });
    const writer = await open(dir);
    await grow(await writer.open(CHANNEL), 1);
    await writer.close();
    const whole = await readFile(blockFile(dir));

    for (const [attempt, kept] of [
      0,
      1,
      2,
      40,
      75,
      150,
      whole.length - intact.length - 1,
    ].entries()) {
      await writeFile(blockFile(dir), whole.subarray(0, intact.length + kept));
      if (attempt % 2 === 1) {
        await dropIndex(dir);
        await cp(join(dir, 'behind'), join(dir, 'index'), { recursive: true });
      }
      const recovering = await open(dir);
      const store = await recovering.open(CHANNEL);
      expect(store.height).toBe(2n);
      expect(await store.existingTransactions(['tx1', 'tx2'])).toEqual(new Set(['tx1']));
      await grow(store, 1);
      await recovering.close();
      expect(await readFile(blockFile(dir))).toEqual(whole);
    }
  });

  test.each([Buffer.alloc(4096), sha256('noise')])(
    'drops a tail of zeros or noise',
    async (tail) => {
      const { dir, provider } = await chainOf(3);
      await provider.close();
      const intact = await readFile(blockFile(dir));
      await appendFile(blockFile(dir), tail);
      expect((await reopen(dir)).height).toBe(3n);
      expect(await readFile(blockFile(dir))).toEqual(intact);
    },
  );

  test('rebuilds a deleted index from all the files, empty ones too', async () => {
    const { dir, provider, store } = await chainOf(4, { maxFileBytes: 10 });
    await provider.close();
    await dropIndex(dir);
    await writeFile(blockFile(dir, 5), '');
    const again = await reopen(dir);
    expect(again.info).toEqual(store.info);
    await grow(again, 1);
    expect(await again.getEnvelope(4n, 0)).toEqual(transaction('tx4'));
    expect(again.findTransaction('tx2')?.blockNumber).toBe(2n);
  });

  test('reports a damaged block and serves the others', async () => {
    const { dir, provider } = await chainOf(4);
    await provider.close();
    await flipBitIn(dir, 'tx1tx1');
    const store = await reopen(dir);
    await expect(store.getBlock(1n)).rejects.toThrow(/block 1 is damaged at offset \d+ of /);
    await expect(store.getEnvelope(1n, 0)).rejects.toThrow(/transaction 0 of block 1 is damaged/);
    expect((await store.getBlock(2n)).header.number).toBe(2n);
  });

  test('never takes damage for a torn tail', async () => {
    const { dir, provider } = await chainOf(4);
    await provider.close();
    await flipBitIn(dir, 'tx1tx1');
    await dropIndex(dir);
    const damaged = await readFile(blockFile(dir));
    await expect(reopen(dir)).rejects.toThrow(/block 1 is damaged .* later blocks follow it/);
    expect(await readFile(blockFile(dir))).toEqual(damaged);
  });
});

describe('channels', () => {
  test('are kept apart, and leave nothing behind when removed', async () => {
    const { provider } = await chainOf(3);
    const other = await provider.create(`${CHANNEL}.2`, genesisBlock());
    await grow(other, 1);
    await provider.remove(CHANNEL);
    expect(await provider.list()).toEqual([`${CHANNEL}.2`]);
    expect(other.findTransaction('tx1')).toBeDefined();

    const empty = await provider.create(CHANNEL);
    expect(empty.height).toBe(0n);
    expect(await empty.existingTransactions(['tx1'])).toEqual(new Set());
  });

  test('need a safe, unused name and a sound genesis block', async () => {
    const { provider } = await chainOf(1);
    await expect(provider.create(CHANNEL)).rejects.toThrow('ledger [channel] already exists');
    await expect(provider.create('../up')).rejects.toThrow(RefusedError);
    await expect(provider.remove('..')).rejects.toThrow(NotFoundError);
    await expect(provider.open('other')).rejects.toThrow(NotFoundError);
    const forged = { ...genesisBlock(), data: { data: [transaction('a')] } };
    await expect(provider.create('other', forged)).rejects.toThrow(/does not match the hash/);
    expect(await provider.list()).toEqual([CHANNEL]);
  });

  test('that a crash left half created or half removed are gone at the next start', async () => {
    const { dir, provider } = await chainOf(2);
    await provider.close();
    await cp(join(dir, 'chains', CHANNEL), join(dir, 'creating/new'), { recursive: true });
    await rename(join(dir, 'chains', CHANNEL), join(dir, 'removing', CHANNEL));
    const forgotten: string[] = [];
    const again = await open(dir, { forget: async (name) => void forgotten.push(name) });
    expect(await again.list()).toEqual([]);
    expect(forgotten).toEqual([CHANNEL]);
    expect(await readdir(join(dir, 'creating'))).toEqual([]);
    expect(await readdir(join(dir, 'removing'))).toEqual([]);
  });
});

test('caches a small block without holding more memory than it takes', async () => {
  const { store } = await chainOf(2);
  const { data } = await store.getBlock(1n);
  expect(data.data[0].buffer.byteLength).toBeLessThan(1024);
});
