import { expect, it, onTestFinished, vi } from 'vitest';
import { BlockStore } from '../../src/ledger/blocks/block-store.js';
import { dial } from '../../src/runtime/grpc/client.js';
import { Status } from '../../src/wire/pb/common.js';
import { AtomicBroadcastService } from '../../src/wire/pb/orderer.js';
import { launchChannel, nextOf, seek, transaction } from '../support/orderer.js';

const MIB = 1024 * 1024;
const MESSAGE_BYTES = MIB / 4;
const MESSAGES = 128;
const large = transaction('x'.repeat(MESSAGE_BYTES));

/** A channel that cuts a block for each transaction, and one connection to it. */
async function connected() {
  const orderer = await launchChannel();
  const client = await dial({ address: orderer.address, direct: true });
  onTestFinished(() => (client.close(), void vi.restoreAllMocks()));

  /** The bytes at which a stream comes to rest, while other calls on its connection are answered. */
  async function bytesAtRest(messages: () => number) {
    for (let quietCalls = 0; quietCalls < 20;) {
      const before = messages();
      const other = client.duplex(AtomicBroadcastService.deliver);
      void other.send(seek(0n, 0n));
      other.end();
      expect([await nextOf(other), await nextOf(other)]).toEqual([0, 'SUCCESS']);
      quietCalls = messages() === before ? quietCalls + 1 : 0;
    }
    return messages() * MESSAGE_BYTES;
  }

  return { orderer, client, bytesAtRest };
}

it('reads no further blocks for a Deliver client that does not read, and serves its other calls', async () => {
  const { orderer, client, bytesAtRest } = await connected();
  await orderer.broadcast(...Array.from({ length: MESSAGES }, () => large));
  expect(await orderer.deliver(seek(0n, BigInt(MESSAGES)))).toContain(MESSAGES);
  const { calls } = vi.spyOn(BlockStore.prototype, 'getBlock').mock;
  const stalled = client.duplex(AtomicBroadcastService.deliver);
  void stalled.send(seek(1n, BigInt(MESSAGES)));
  expect(await nextOf(stalled)).toBe(1);

  const blocksRead = () => calls.filter(([number]) => number > 0n).length;
  expect(await bytesAtRest(blocksRead)).toBeLessThan(10 * MIB);
  for (let number = 2; number <= MESSAGES; number++) expect(await nextOf(stalled)).toBe(number);
});

it('holds a flood of Broadcasts back while the disk is stuck, and serves other calls', async () => {
  const { orderer, client, bytesAtRest } = await connected();
  let freeDisk = (): void => undefined;
  const stuck = new Promise<void>((resolve) => (freeDisk = resolve));
  onTestFinished(freeDisk);
  vi.spyOn(BlockStore.prototype, 'append').mockImplementationOnce(async function (
    this: BlockStore,
    block,
  ) {
    await stuck;
    return this.append(block);
  });
  const flood = client.duplex(AtomicBroadcastService.broadcast);
  let sent = 0;
  const sending = (async () => {
    for (; sent < MESSAGES; sent++) await flood.send(large);
    flood.end();
  })();

  expect(await bytesAtRest(() => sent)).toBeLessThan(20 * MIB);
  freeDisk();
  await sending;
  const statuses: Status[] = [];
  for await (const { status } of flood) statuses.push(status);
  expect(statuses).toEqual(Array(MESSAGES).fill(Status.SUCCESS));
  expect(await orderer.deliver(seek(0n, BigInt(MESSAGES)))).toContain(MESSAGES);
});
