// Blocks that a hostile writer could make, and chains longer than a test should commit.
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { Chain } from '../../src/console/chain.js';
import { blockDetail, blockPage, blockSummary } from '../../src/console/views/block.js';
import { Entry } from '../../src/console/views/entry.js';
import { search } from '../../src/console/views/search.js';
import { ThroughputMeter } from '../../src/console/views/throughput.js';
import { transactionDetail } from '../../src/console/views/transaction.js';
import { bytesOf } from '../../src/console/views/values.js';
import { buildBlock } from '../../src/wire/block.js';
import { EMPTY } from '../../src/wire/bytes.js';
import { toTimestamp } from '../../src/wire/time.js';
import { createOrganization } from '../support/organizations.js';
import { craftTransaction, put } from '../support/transactions.js';

const org = createOrganization('Org1MSP');
const craft = (more) => craftTransaction({ client: org.client, endorsers: [org.peer], ...more });
const detailOf = (envelope) => transactionDetail(new Entry(buildBlock(1n, EMPTY, [envelope]), 0));
const NOW = Date.UTC(2030, 0, 1);
const at = (ms) => craft({ spoil: { channelHeader: { timestamp: toTimestamp(ms) } } });

/** Stands in for the network alone, and counts the blocks that are read. */
function chainOf(extent, envelopesOf) {
  const chain = Object.assign(new Chain('mychannel', undefined, undefined), { read: 0 });
  chain.extent = async () => extent;
  chain.blocks = async function* (first, last) {
    for (let n = first; n <= last; n++, chain.read++)
      yield buildBlock(BigInt(n), EMPTY, envelopesOf(n));
  };
  return chain;
}

test('bytes are text only if all are UTF-8, and are cut between characters', () => {
  expect(bytesOf(Buffer.from('a€€'), 5)).toEqual({
    encoding: 'text',
    data: 'a€',
    size: 7,
    truncated: true,
  });
  expect(bytesOf(Buffer.of(0x61, 0xff))).toMatchObject({ encoding: 'hex', data: '61ff' });
});

test('no damage to a transaction keeps its block from being shown', () => {
  const whole = craft({ rwset: put('key') });
  const damage = fc.array(fc.tuple(fc.nat(whole.length - 1), fc.nat(255)), { maxLength: 6 });
  const shows = (edits) => {
    const bytes = Buffer.from(whole);
    for (const [place, value] of edits) bytes[place] = value;
    expect(blockDetail(buildBlock(1n, EMPTY, [bytes])).transactions.total).toBe(1);
    expect(detailOf(bytes).size).toBe(whole.length);
  };
  fc.assert(fc.property(damage, shows), { seed: 1, numRuns: 300 });
  expect(detailOf(Buffer.of(0xff))).toMatchObject({
    type: 'MALFORMED',
    problem: expect.any(String),
  });
});

test('a time out of range is left out, and a version keeps all 64 bits', () => {
  const reads = [{ key: 'k', version: { blockNum: 2n ** 64n - 1n } }];
  const spoil = { channelHeader: { timestamp: { seconds: 2n ** 62n } } };
  const { time, namespaces } = detailOf(craft({ rwset: { reads }, spoil }));
  expect(time).toBeUndefined();
  expect(namespaces.items[0].reads.items[0].version.block).toBe('18446744073709551615');
});

test('a huge transaction makes a bounded answer that tells what it left out', () => {
  const value = Buffer.alloc(100_000, 'x');
  const writes = Array.from({ length: 600 }, (_, n) => ({
    key: `k${n}`,
    value: n < 50 ? value : EMPTY,
  }));
  const spoil = { channelHeader: { txId: 'i'.repeat(100_000) } };
  const detail = detailOf(craft({ rwset: { writes }, spoil }));
  const { items, total } = detail.namespaces.items[0].writes;
  expect([items.length, total]).toEqual([500, 600]);
  expect(items[49].value).toMatchObject({ size: 100_000, truncated: true });
  expect(JSON.stringify(detail).length).toBeLessThan(1.2 * 2 ** 20);
  const block = buildBlock(1n, EMPTY, Array(50).fill(EMPTY));
  expect(blockSummary(block).transactions).toMatchObject({ items: { length: 10 }, total: 50 });
});

test('pages of blocks meet, and end where a snapshot began', async () => {
  const chain = chainOf({ first: 5, height: 50 }, () => []);
  const numbers = [];
  let before;
  do {
    const page = await blockPage(chain, before);
    numbers.push(...page.blocks.map(({ number }) => number));
    before = page.next;
  } while (before !== undefined);
  expect(numbers).toEqual(Array.from({ length: 45 }, (_, n) => 49 - n));
  expect(chain.read).toBe(45);
});

test('a search reads no more than its limit, and goes on from there', async () => {
  const needle = craft({ rwset: put('the needle') });
  const chain = chainOf({ first: 0, height: 2500 }, (n) => (n === 3 ? [needle] : []));
  let result = await search(chain, 'needle');
  expect(result).toMatchObject({ keys: [], searched: { from: result.next, to: 2499 } });
  expect(chain.read).toBeLessThanOrEqual(2000);
  while (result.keys.length === 0 && result.next)
    result = await search(chain, 'needle', result.next);
  expect(result.keys).toMatchObject([{ access: 'write', transaction: { block: 3 } }]);
});

test('a search stops at its limit where small blocks give way to large ones', async () => {
  const large = Buffer.alloc(8 * 2 ** 20);
  const chain = chainOf({ first: 0, height: 1000 }, (n) => (n < 980 ? [large] : []));
  const result = await search(chain, 'needle');
  expect(result).toMatchObject({ searched: { from: 980, to: 999 }, next: 980 });
  expect(chain.read).toBeLessThanOrEqual(20 + 8);
  expect((await search(chain, 'needle', 980)).next).toBeLessThan(980);
});

test('a search says when a block has more matches than it lists', async () => {
  const many = craft({ rwset: put(...Array.from({ length: 150 }, (_, n) => `key${n}`)) });
  const result = await search(
    chainOf({ first: 0, height: 9 }, () => [many]),
    'key',
  );
  expect(result).toMatchObject({ keys: { length: 100 }, truncated: true, next: 8 });
});

test('throughput looks past a wrong clock, and reads each block once', async () => {
  const [old, recent, present] = [NOW - 3_600_000, NOW - 30_000, NOW].map(at);
  const blocks = { 97: [recent, recent], 99: [present] };
  const chain = chainOf({ first: 0, height: 100 }, (n) => blocks[n] ?? [old]);
  const meter = new ThroughputMeter();
  const chart = await meter.measure(chain, 60, NOW);
  expect(chart.completeFrom).toBeUndefined();
  expect(chart.buckets.filter(({ valid }) => valid > 0)).toEqual([
    { time: '2029-12-31T23:59:30.000Z', valid: 2, invalid: 0 },
    { time: '2030-01-01T00:00:00.000Z', valid: 1, invalid: 0 },
  ]);
  const { read } = chain;
  expect(await meter.measure(chain, 60, NOW)).toEqual(chart);
  expect(chain.read).toBe(read);
});

test('throughput owns up to a count cut short, and completes it over later calls', async () => {
  const recent = at(NOW - 5000);
  const chain = chainOf({ first: 0, height: 2100 }, () => [recent]);
  const meter = new ThroughputMeter();
  let chart = await meter.measure(chain, 60, NOW);
  expect(chart.completeFrom).toBe('2029-12-31T23:59:56.000Z');
  while (chart.completeFrom) chart = await meter.measure(chain, 60, NOW);
  expect(chart.buckets.at(-6).valid).toBe(2100);
});
