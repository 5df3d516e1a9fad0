import { createHash } from 'node:crypto';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import { Response } from '../../../src/wire/pb/peer.js';
import { decodeReadWriteSet } from '../../../src/wire/rwset.js';
import { startChaincodeHost } from '../../support/chaincode-host.js';
import type { CallOptions, ChaincodeHost } from '../../support/chaincode-host.js';

type Step = [string, ...unknown[]];

const PROBE = join(import.meta.dirname, 'fixtures/probe.mjs');
const KEYS = Array.from({ length: 260 }, (_, i) => `k${String(i).padStart(3, '0')}`);

let host: ChaincodeHost;
let probeId: string;
let otherId: string;

async function run(name: string, steps: Step[], options?: CallOptions) {
  const simulation = await host.simulate(name, [JSON.stringify(steps)], options);
  const { status, message, payload } = simulation.response;
  if (status !== 200) throw new Error(message);
  const rwset = decodeReadWriteSet(simulation.publicResults);
  return { ...simulation, rwset, results: JSON.parse(payload.toString()) };
}

const query = async (name: string, ...steps: Step[]) => (await run(name, steps)).results;
const submit = async (name: string, steps: Step[], options?: CallOptions) =>
  host.commit(await run(name, steps, options));

beforeAll(async () => {
  host = await startChaincodeHost({
    builder: { run: `exec "${process.execPath}" "${PROBE}" "$@"` },
    settings: { peer: { tls: { enabled: true } }, ledger: { state: { totalQueryLimit: 250 } } },
    channels: [
      { channelId: 'second' },
      { channelId: 'guarded', application: { acls: { 'peer/ChaincodeToChaincode': 'Admins' } } },
      { channelId: 'older', application: { capabilities: ['V2_0'] } },
    ],
  });
  [probeId, otherId] = await Promise.all([host.deploy('probe'), host.deploy('other')]);
  host.define('keys', probeId);
  await host.runtime.launch(otherId);
  await submit(
    'keys',
    KEYS.map((key) => ['put', key, 'v']),
  );
});
afterAll(() => host.stop());

describe('state', () => {
  test('is read, written and deleted in the namespace of the name that was called', async () => {
    await submit('probe', [['put', 'a', 'one']]);
    await submit('probe', [['put', 'a', 'two']]);
    expect(await query('probe', ['get', 'a'], ['get', 'k000'])).toEqual(['two', null]);
    await submit('probe', [['delete', 'a']]);
    expect(await query('probe', ['get', 'a'], ['history', 'a'])).toEqual([
      null,
      [true, 'two', 'one'],
    ]);
  });

  test('has composite keys and key policies', async () => {
    const parts = [
      ['red', '1'],
      ['red', '2'],
      ['blue', '3'],
    ];
    await submit(
      'probe',
      parts.map((key) => ['putComposite', 'car', key]),
    );
    expect(await query('probe', ['composite', 'car', ['red']])).toEqual([parts.slice(0, 2)]);
    await submit('probe', [
      ['put', 'b', 'x'],
      ['setPolicy', 'b', 'policy'],
    ]);
    expect(await query('probe', ['getPolicy', 'b'])).toEqual(['policy']);
  });

  test('serves many calls at once', async () => {
    const results = await Promise.all(KEYS.map((key) => query('keys', ['get', key], ['creator'])));
    expect(results).toEqual(KEYS.map(() => ['v', 'Org1MSP']));
  });

  test('names an event after its chaincode and transaction', async () => {
    const { event, proposal } = await run('probe', [['event', 'sold', 'car']]);
    const { txId } = proposal.channelHeader;
    expect(event).toEqual({
      chaincodeId: 'probe',
      txId,
      eventName: 'sold',
      payload: Buffer.from('car'),
    });
  });
});

describe('queries', () => {
  test('cross batches, and end at totalQueryLimit', async () => {
    expect(await query('keys', ['range', 'k050', ''])).toEqual([KEYS.slice(50)]);
    expect(await query('keys', ['range', '', ''])).toEqual([KEYS.slice(0, 250)]);
  });

  test('come in pages that may be larger than a batch', async () => {
    const [first] = await query('keys', ['page', 150, '']);
    expect(first).toEqual({ keys: KEYS.slice(0, 150), fetchedRecordsCount: 150, bookmark: 'k150' });
    const [last] = await query('keys', ['page', 150, first.bookmark]);
    expect(last).toEqual({ keys: KEYS.slice(150), fetchedRecordsCount: 110, bookmark: '' });
  });

  test("pass on the ledger's refusals", async () => {
    await expect(query('keys', ['page', 1, ''], ['put', 'a', 'b'])).rejects.toThrow(
      /^PUT_STATE failed: transaction ID: \w{64}: .*paginated/,
    );
    await expect(query('keys', ['query', '{}'])).rejects.toThrow(
      /^GET_QUERY_RESULT failed: .*Missing required key: selector/,
    );
  });

  test('in Mango end at totalQueryLimit too, and a page resumes there', async () => {
    const all = '{"selector":{}}';
    expect(await query('keys', ['query', all])).toEqual([KEYS.slice(0, 250)]);
    const [first] = await query('keys', ['queryPage', all, 1000, '']);
    expect(first).toMatchObject({ keys: KEYS.slice(0, 250), fetchedRecordsCount: 250 });
    const [last] = await query('keys', ['queryPage', all, 1000, first.bookmark]);
    expect(last).toMatchObject({ keys: KEYS.slice(250), fetchedRecordsCount: 10 });
  });

  test('in Mango read a collection only with access to it', async () => {
    const all = '{"selector":{}}';
    expect(await query('keys', ['queryPrivate', 'open', all])).toEqual([[]]);
    await expect(query('keys', ['queryPrivate', 'closed', all])).rejects.toThrow(
      'does not have read access',
    );
  });
});

describe('private data', () => {
  const transient = new Map([['secret', Buffer.from('hidden')]]);

  test('comes from transient data, and leaves only a hash in public', async () => {
    const simulation = await run('probe', [['putPrivate', 'open', 'p']], { transient });
    expect(simulation.publicResults.includes('hidden')).toBe(false);
    await host.commit(simulation);
    const hash = createHash('sha256').update('hidden').digest('hex');
    const steps: Step[] = [
      ['getPrivate', 'open', 'p'],
      ['hashPrivate', 'open', 'p'],
    ];
    expect(await query('probe', ...steps)).toEqual(['hidden', hash]);
    await submit('probe', [['purgePrivate', 'open', 'p']]);
    expect(await query('probe', ...steps)).toEqual([null, '']);
  });

  test('is closed to those who are not members, but for its hashes', async () => {
    await expect(query('probe', ['getPrivate', 'closed', 'p'])).rejects.toThrow(
      'tx creator does not have read access permission on privatedata in chaincodeName:probe collectionName: closed',
    );
    const write = run('probe', [['putPrivate', 'closed', 'p']], { transient });
    await expect(write).rejects.toThrow('does not have write access permission');
    expect(await query('probe', ['hashPrivate', 'closed', 'p'])).toEqual(['']);
  });

  test('is purged only under V2_5', async () => {
    const purge = run('probe', [['purgePrivate', 'open', 'p']], { channelId: 'older' });
    await expect(purge).rejects.toThrow('capability of V2_5 or later is required');
  });
});

describe('initialisation', () => {
  const init = { isInit: true };

  test('happens once for each version, before anything else', async () => {
    host.define('fresh', probeId, { initRequired: true });
    await expect(query('fresh')).rejects.toThrow('must call as init first');
    await expect(run('fresh', [['getPrivate', 'open', 'p']], init)).rejects.toThrow(
      'private data APIs are not allowed in chaincode Init()',
    );
    await submit('fresh', [], init);
    expect(await query('fresh', ['get', '\x00\u{10ffff}initialized'])).toEqual(['1']);
    await expect(run('fresh', [], init)).rejects.toThrow(
      'is already initialized but called as init',
    );
    host.define('fresh', probeId, { initRequired: true, version: '2' });
    await expect(query('fresh')).rejects.toThrow('has not been initialized for this version');
  });

  test('is refused where it is not required', async () => {
    await expect(run('probe', [], init)).rejects.toThrow('does not require initialization');
  });
});

describe('a call to another chaincode', () => {
  test('joins the transaction on the same channel', async () => {
    const { rwset } = await run('probe', [['call', 'other:ignored', '', ['put', 'c', 'x']]]);
    expect(rwset.map(({ namespace }) => namespace)).toEqual(['other']);
  });

  test('reads another channel, and leaves no trace of it', async () => {
    await submit('probe', [['put', 'far', 'away']], { channelId: 'second' });
    const call: Step = ['call', 'probe', 'second', ['get', 'far'], ['put', 'far', 'x']];
    const { results, rwset } = await run('probe', [call]);
    expect(results).toEqual(['["away",null]']);
    expect(rwset).toEqual([]);
  });

  test('reaches a system chaincode, which checks access for itself', async () => {
    host.systemChaincodes.set('where', {
      name: 'where',
      invoke: async ({ channel }) =>
        Response.create({ status: 200, payload: Buffer.from(channel!.id) }),
    });
    expect(await query('probe', ['call', 'where', 'guarded'])).toEqual(['guarded']);
    expect((await host.simulate('where', [])).response.payload.toString()).toBe('main');
  });

  test.each([
    ['other', 'guarded', /INVOKE_CHAINCODE failed: .*(denied|policy)/],
    ['other', 'nowhere', 'failed to find ledger for channel: nowhere'],
    ['ghost', '', '[channel main] failed to get chaincode container info for ghost'],
    ['probe', '', /execute failed: error sending: txid: \w+\(main\) exists/],
  ])('is refused for %s on "%s"', async (name, channel, reason) => {
    await expect(query('probe', ['call', name, channel])).rejects.toThrow(reason);
  });
});

test('a crash fails only its own call, and the next call relaunches', async () => {
  const [[probePid], [otherPid]] = [await query('probe', ['pid']), await query('other', ['pid'])];
  await expect(query('other', ['crash'])).rejects.toThrow(
    'chaincode stream terminated: the chaincode',
  );
  expect(await query('probe', ['pid'])).toEqual([probePid]);
  expect(await query('other', ['pid'])).not.toEqual([otherPid]);
});

test("counts requests and launches under Fabric's names", async () => {
  await query('probe', ['get', 'a']);
  const labels = `type="GET_STATE",channel="main",chaincode="${probeId}"`;
  const metrics = await host.metrics.scrape();
  expect(metrics).toContain(`chaincode_shim_requests_received{${labels}}`);
  expect(metrics).toContain(`chaincode_shim_requests_completed{${labels},success="true"}`);
  expect(metrics).toContain(
    `chaincode_launch_duration_count{chaincode="${probeId}",success="true"} 1`,
  );
});

test('retiring a package ends its process', async () => {
  const [pid] = await query('other', ['pid']);
  await host.runtime.retire(otherId);
  await vi.waitFor(() => expect(() => process.kill(pid, 0)).toThrow('ESRCH'));
});
