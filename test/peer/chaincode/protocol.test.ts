import { afterEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import type { PeerSettingsInit } from '../../../src/peer/settings.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import {
  ChaincodeAdditionalParams,
  ChaincodeMessageType as Type,
  GetState,
  GetStateByRange,
  GetStateMultiple,
  GetStateMultipleResult,
  PutState,
  QueryResponse,
  QueryStateNext,
  WriteBatchState,
  WriteRecordType,
} from '../../../src/wire/pb/chaincode.js';
import { ChaincodeInput, ChaincodeSpec } from '../../../src/wire/pb/peer.js';
import { decodeReadWriteSet } from '../../../src/wire/rwset.js';
import { startChaincodeHost } from '../../support/chaincode-host.js';
import { registerRawShim } from '../../support/raw-shim.js';

const keyAt = (i: number) => `k${String(i).padStart(3, '0')}`;

/** A peer in dev mode, with `raw` registered. */
async function setUp({ chaincode, ...rest }: PeerSettingsInit = {}) {
  const host = await startChaincodeHost({
    settings: { ...rest, chaincode: { mode: 'dev', ...chaincode } },
  });
  onTestFinished(() => host.stop());
  host.define('raw', 'raw:1');
  const shim = await registerRawShim(host.runtime.address, 'raw:1');
  async function begin(args: string[] = []) {
    const outcome = host.simulate('raw', args);
    outcome.catch(() => undefined);
    const call = await shim.receive();
    const ask = (type: Type, payload: Buffer) => shim.ask(call, type, payload);
    const finish = () => (shim.complete(call), outcome);
    return { call, outcome, ask, finish };
  }
  async function fill(count: number, value = Buffer.from('v')) {
    const { ask, finish } = await begin();
    const type = WriteRecordType.PUT_STATE;
    const rec = Array.from({ length: count }, (_, i) => ({ type, key: keyAt(i), value }));
    await ask(Type.WRITE_BATCH_STATE, WriteBatchState.encode({ rec }));
    await host.commit(await finish());
  }
  return { host, shim, begin, fill };
}

afterEach(() => void vi.useRealTimers());

describe('registration in dev mode', () => {
  test('is answered with the batch parameters, and then keepalives', async () => {
    const runtimeParams = { maxSizeWriteBatch: 7, useGetMultipleKeys: false };
    const { shim } = await setUp({ chaincode: { runtimeParams, keepalive: 5 } });
    expect(shim.greeting.map(({ type }) => type)).toEqual([Type.REGISTERED, Type.READY]);
    expect(ChaincodeAdditionalParams.decode(shim.greeting[1]!.payload)).toEqual({
      ...runtimeParams,
      useWriteBatch: true,
      maxSizeGetMultipleKeys: 1000,
    });
    expect((await shim.receive()).type).toBe(Type.KEEPALIVE);
  });

  test('cannot take a name that is in use, and does not disturb its holder', async () => {
    const { host, begin } = await setUp();
    const { address } = host.runtime;
    await expect(registerRawShim(address, 'raw:1')).rejects.toThrow('duplicate chaincodeID: raw:1');
    await expect(registerRawShim(address, '')).rejects.toThrow('chaincodeID name is empty');
    expect((await (await begin()).finish()).response.status).toBe(200);
  });

  test('can be repeated after a disconnect, and a call in between says what to do', async () => {
    const { host, shim, begin } = await setUp();
    const { outcome } = await begin();
    shim.disconnect();
    await expect(outcome).rejects.toThrow('error sending: chaincode stream terminated');
    await expect(host.simulate('raw', [])).rejects.toThrow('CORE_CHAINCODE_ID_NAME=raw:1');
    const again = await registerRawShim(host.runtime.address, 'raw:1');
    const next = host.simulate('raw', []);
    again.complete(await again.receive());
    expect((await next).response.status).toBe(200);
  });
});

test("a client's decorations never reach the chaincode", async () => {
  const { host, shim } = await setUp();
  const built = host.propose('raw', ['get']);
  const input = { ...built.input, decorations: new Map([['role', Buffer.from('admin')]]) };
  const outcome = host.simulate('raw', [], { proposal: { ...built, input } });
  const call = await shim.receive();
  shim.complete(call);
  await outcome;
  const { args, decorations } = ChaincodeInput.decode(call.payload);
  expect([args.map(String), decorations.size]).toEqual([['get'], 0]);
});

describe('batches', () => {
  test('write and read many keys in one message', async () => {
    const { host, begin, fill } = await setUp();
    await fill(3);
    const writing = await begin();
    const metadata = { metakey: 'm', value: Buffer.from('x') };
    const rec = [
      { type: WriteRecordType.DEL_STATE, key: 'k001' },
      { type: WriteRecordType.PUT_STATE_METADATA, key: 'k002', metadata },
    ];
    await writing.ask(Type.WRITE_BATCH_STATE, WriteBatchState.encode({ rec }));
    await host.commit(await writing.finish());
    const { ask } = await begin();
    const keys = ['k000', 'k001', 'k002'];
    const { payload } = await ask(Type.GET_STATE_MULTIPLE, GetStateMultiple.encode({ keys }));
    expect(GetStateMultipleResult.decode(payload).values.map(String)).toEqual(['v', '', 'v']);
    const entries = await ask(Type.GET_STATE_METADATA, GetState.encode({ key: 'k002' }));
    expect(entries.payload.toString('hex')).toBe('0a060a016d120178');
    const unknown = await ask(
      Type.WRITE_BATCH_STATE,
      WriteBatchState.encode({ rec: [{ key: 'a' }] }),
    );
    expect(unknown.payload.toString()).toContain('unknown operation type');
  });

  test.each([
    [0, [0]],
    [100, [100]],
    [101, [100, 1]],
    [200, [100, 100]],
    [201, [100, 100, 1]],
  ])('of a range of %i rows are %j', async (count, expected) => {
    const { begin, fill } = await setUp();
    await fill(count);
    const { ask } = await begin();
    let batch = QueryResponse.decode((await ask(Type.GET_STATE_BY_RANGE, EMPTY)).payload);
    const next = () => ask(Type.QUERY_STATE_NEXT, QueryStateNext.encode({ id: batch.id }));
    const sizes = [batch.results.length];
    while (batch.hasMore) {
      batch = QueryResponse.decode((await next()).payload);
      sizes.push(batch.results.length);
    }
    expect(sizes).toEqual(expected);
    expect((await next()).payload.toString()).toContain('query iterator not found');
  });

  test('put exactly one row beyond the batch in the read set, as in Fabric', async () => {
    const { begin, fill } = await setUp();
    await fill(150);
    const { ask, finish } = await begin();
    await ask(Type.GET_STATE_BY_RANGE, GetStateByRange.encode({ startKey: 'k', endKey: 'l' }));
    const [namespace] = decodeReadWriteSet((await finish()).publicResults);
    expect(namespace?.rwset.rangeQueriesInfo).toMatchObject([
      { endKey: 'k100', itrExhausted: false },
    ]);
  });

  test('stay open only up to a limit', async () => {
    const { begin, fill } = await setUp();
    await fill(101);
    const { ask, finish } = await begin();
    const open = () => ask(Type.GET_STATE_BY_RANGE, EMPTY);
    const { id } = QueryResponse.decode((await open()).payload);
    for (let i = 1; i < 1000; i++) await open();
    expect((await open()).payload.toString()).toContain('1000 query iterators open');
    await ask(Type.QUERY_STATE_CLOSE, QueryStateNext.encode({ id }));
    expect((await open()).type).toBe(Type.RESPONSE);
    expect((await finish()).response.status).toBe(200);
  });
});

describe('chaincode that misbehaves', () => {
  test('is refused a malformed request, or one outside its calls, and carries on', async () => {
    const { shim, begin } = await setUp();
    const { call, ask, finish } = await begin();
    const malformed = await ask(Type.PUT_STATE, Buffer.from([0xff]));
    expect(malformed.type).toBe(Type.ERROR);
    expect(malformed.payload.toString()).toContain(
      `PUT_STATE failed: transaction ID: ${call.txid}`,
    );
    expect((await ask(Type.PUT_STATE_METADATA, EMPTY)).type).toBe(Type.ERROR);
    expect((await ask(Type.INVOKE_CHAINCODE, EMPTY)).type).toBe(Type.ERROR);
    const elsewhere = await shim.ask({ ...call, channelId: 'other' }, Type.GET_STATE, EMPTY);
    expect(elsewhere.payload.toString()).toContain('no ledger context');
    await finish();
    const late = await ask(Type.PUT_STATE, PutState.encode({ key: 'a' }));
    expect(late.payload.toString()).toContain('no ledger context');
  });

  test.each([
    [Type.ERROR, 'transaction returned with failure: boom'],
    [Type.COMPLETED, 'failed to unmarshal response for transaction'],
    [Type.READY, 'cannot handle message (READY) while in ready state'],
    [99 as Type, 'cannot handle message (99) while in ready state'],
  ])('fails its call with a message of type %i', async (type, reason) => {
    const { shim, begin } = await setUp();
    const { call, outcome } = await begin();
    shim.send({ ...call, type, payload: Buffer.from('boom') });
    await expect(outcome).rejects.toThrow(reason);
  });

  test('times out, and its late answer is ignored', async () => {
    const { host, shim, begin } = await setUp();
    vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
    const { call, outcome } = await begin();
    vi.advanceTimersByTime(30_000);
    vi.useRealTimers();
    await expect(outcome).rejects.toThrow(
      `failed to execute transaction ${call.txid}: error sending: timeout expired while executing transaction`,
    );
    shim.complete(call);
    expect((await (await begin()).finish()).response.status).toBe(200);
    expect(await host.metrics.scrape()).toContain(
      'chaincode_execute_timeouts{chaincode="raw:1"} 1',
    );
  });

  test('takes its nested call with it when it goes', async () => {
    const { host, shim, begin } = await setUp();
    host.define('inner', 'inner:1');
    const inner = await registerRawShim(host.runtime.address, 'inner:1');
    const { call, outcome } = await begin();
    const payload = ChaincodeSpec.encode({ chaincodeId: { name: 'inner' } });
    shim.send({ ...call, type: Type.INVOKE_CHAINCODE, payload });
    const nested = await inner.receive();
    shim.disconnect();
    await expect(outcome).rejects.toThrow('chaincode stream terminated');
    const late = await inner.ask(nested, Type.GET_STATE, EMPTY);
    expect(late.payload.toString()).toContain('no ledger context');
  });
});

test('a transaction ID runs once at a time', async () => {
  const { host, shim } = await setUp();
  const proposal = host.propose('raw', []);
  const first = host.simulate('raw', [], { proposal });
  const call = await shim.receive();
  const second = host.simulate('raw', [], { proposal });
  await expect(second).rejects.toThrow(`txid: ${call.txid}(main) exists`);
  shim.complete(call);
  expect((await first).response.status).toBe(200);
});

test('a message too large to send fails alone', async () => {
  const { host, begin, fill } = await setUp({ peer: { maxSendMsgSize: 20_000 } });
  await fill(3, Buffer.alloc(10_000, 1));
  const { ask, finish } = await begin();
  await expect(host.simulate('raw', ['x'.repeat(20_000)])).rejects.toThrow('peer.maxSendMsgSize');
  expect((await ask(Type.GET_STATE_BY_RANGE, EMPTY)).payload.toString()).toContain('larger than');
  expect((await finish()).response.status).toBe(200);
});

test('stopping fails the calls in flight, and later ones', async () => {
  const { host, begin } = await setUp();
  const { outcome } = await begin();
  await host.runtime.stop();
  await expect(outcome).rejects.toThrow('the peer is stopping');
  await expect(host.simulate('raw', [])).rejects.toThrow('the peer is stopping');
});
