import { readdir, stat, truncate, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { expect, test } from 'vitest';

import type { Ledger } from '../../../src/ledger/ledger.js';
import type { LedgerOptions } from '../../../src/ledger/stores.js';
import { getQueryResult } from '../../../src/peer/chaincode/shim/reads.js';
import {
  type ChannelInvocation,
  Transaction,
  type TransactionHost,
} from '../../../src/peer/chaincode/shim/transaction.js';
import { sha256 } from '../../../src/wire/bytes.js';
import {
  QueryMetadata,
  QueryResponse,
  QueryResponseMetadata,
} from '../../../src/wire/pb/chaincode.js';
import { HashedRWSet, KVRWSet } from '../../../src/wire/pb/kvrwset.js';
import { TxValidationCode } from '../../../src/wire/pb/peer.js';
import { TxReadWriteSet } from '../../../src/wire/pb/rwset.js';
import { type CouchRequest, PASSWORD, startCouch } from '../../support/couchdb.js';
import { temporaryFolder } from '../../support/folders.js';
import {
  CHANNEL,
  type Chaincode,
  endorse,
  endorsedEnvelope,
  genesisBlock,
  newLedger,
  nextBlock,
  openProvider,
  query,
  simulate,
  submit,
  take,
} from '../../support/ledger.js';
import { Workload } from '../../support/ledger-workload.js';
import { capturedLogging } from '../../support/runtime.js';

const bytes = (text: string) => Buffer.from(text);
const isWriteTo = (database: string) => (request: CouchRequest) =>
  request.path === `/${database}/_bulk_docs`;

const write =
  (value: string, key = 'key'): Chaincode =>
  async (simulator) => {
    simulator.putState('cc', key, bytes(value));
    await simulator.putPrivateData('cc', 'kept', key, bytes(value));
  };
const read = (ledger: Ledger, key = 'key') =>
  query(ledger, async (it) =>
    [await it.getState('cc', key), await it.getPrivateData('cc', 'kept', key)].join(),
  );

async function onCouch(more: Partial<LedgerOptions['couchDB']> = {}) {
  const couch = await startCouch();
  const { logging, lines } = capturedLogging();
  const options = { couchDB: { ...couch.settings, ...more }, logger: logging.logger('ledger') };
  const opened = await newLedger(options);
  let { provider } = opened;
  const restart = async (changes: Partial<LedgerOptions> = {}) => {
    await provider.close();
    provider = await openProvider(opened.dir, { ...options, ...changes });
    return provider.open(CHANNEL);
  };
  return { ...opened, couch, restart, log: () => lines.join('') };
}

test.each([0, 64])(
  'with a cache of %i MiB, agrees with LevelDB on a workload',
  async (cacheSize) => {
    // Neither these keys nor this seed's hand-made transactions are any that CouchDB refuses.
    const keys = ['a', 'b', 'c', 'k030', 'k090', '\0type\0x\0', '\u{1f600}'];
    const [ours, theirs] = [new Workload(1, keys), new Workload(1, keys)];
    const { ledger: expected } = await newLedger();
    const { ledger, couch } = await onCouch({ cacheSize });
    const outcome = ({ transcript, result }: Awaited<ReturnType<Workload['commitNext']>>) => [
      transcript,
      result.codes,
      result.commitHash,
    ];
    for (let blocks = 0; blocks < 12; blocks++) {
      const found = outcome(await ours.commitNext(ledger));
      expect(found).toEqual(outcome(await theirs.commitNext(expected)));
    }
    expect(couch.requests.some(isWriteTo('channel_cc$$pbrief'))).toBe(true);
  },
);

test("lays out databases and documents as Fabric's peer does", async () => {
  const { ledger, couch } = await onCouch();
  await submit(ledger, write('{"b":1,"a":"<"}', 'json'), write('text'));
  const attached = (data: Buffer) => ({
    valueBytes: { content_type: 'application/octet-stream', data: data.toString('base64') },
  });
  const documents = {
    json: { a: '<', b: 1, '~version': 'CgMBAQA=' },
    key: { _attachments: attached(bytes('text')), '~version': 'CgQBAQEB' },
  };
  expect(await couch.documents('channel_cc')).toEqual(documents);
  expect(await couch.documents('channel_cc$$pkept')).toEqual(documents);
  expect(await couch.documents('channel_cc$$hkept')).toMatchObject({
    [sha256('key').toString('base64')]: { _attachments: attached(sha256('text')) },
  });
  expect(await couch.documents('fabric__internal')).toEqual({
    dataformatVersion: { Version: '2.0' },
  });
  expect(await couch.documents('channel_')).toMatchObject({
    statedb_savepoint: { BlockNum: 1, TxNum: 1 },
    channel_metadata: {
      ChannelName: 'channel',
      NamespaceDBsInfo: { cc$$hkept: { Namespace: 'cc$$hkept', DBName: 'channel_cc$$hkept' } },
    },
  });
  const only = { names: ['admin'], roles: [] };
  expect(couch.requests).toContainEqual({
    method: 'PUT',
    path: '/channel_cc$$pkept/_security',
    body: { admins: only, members: only },
  });
  const respelt = '{"a":"\\u003c","b":1}';
  expect(await read(ledger, 'json')).toBe(`${respelt},${respelt}`);
  const byId = '{"selector":{"_id":"key"}}';
  expect(await query(ledger, async (it) => take(await it.executeQuery('cc', '', byId)))).toEqual([
    { key: 'key', value: bytes('text') },
  ]);
});

test.each([
  ['_key', 'v', 'cannot begin with "_"'],
  ['', 'v', 'Empty string is not supported'],
  ['key', '{"_id":1}', 'field [_id] is not valid'],
  ['key', '{"~version":1}', 'field [~version] is not valid'],
])('refuses key %j with value %s, to chaincode and in a block', async (key, value, reason) => {
  const { ledger } = await onCouch();
  await expect(simulate(ledger, write(value, key))).rejects.toThrow(reason);
  const rwset = KVRWSet.encode({ writes: [{ key, value: bytes(value) }] });
  const results = TxReadWriteSet.encode({ nsRwset: [{ namespace: 'cc', rwset }] });
  const block = nextBlock(ledger.info, [endorsedEnvelope('tx', results)]);
  expect((await ledger.commit({ block })).codes).toEqual([TxValidationCode.INVALID_WRITESET]);
});

test('leaves out a private value that it cannot store, without naming it', async () => {
  const { ledger, log } = await onCouch();
  const request = await endorse((await newLedger()).ledger, async (it) => {
    await it.putPrivateData('cc', 'kept', '_hidden', bytes('v'));
    await it.putPrivateData('cc', 'kept', 'key', bytes('{"_hidden":1}'));
  });
  expect((await ledger.commit(request)).codes).toEqual([TxValidationCode.VALID]);
  await expect(read(ledger)).rejects.toThrow('private data matching public hash version');
  expect(log()).toContain('cannot store a private key or value');
  expect(log()).not.toContain('hidden');
});

test('respelt private JSON stays readable under a new endorsement policy', async () => {
  const { ledger } = await onCouch();
  await submit(ledger, write('{"b":1, "a":2}'));
  const policy = new Map([['policy', bytes('p')]]);
  await submit(ledger, (it) => it.putPrivateDataMetadata('cc', 'kept', 'key', policy));
  expect(await read(ledger)).toBe('{"a":2,"b":1},{"a":2,"b":1}');
});

test('a block that is cut off at any request is finished at the next start', async () => {
  const { couch, restart, log, ...first } = await onCouch({ maxBatchUpdateSize: 1 });
  let { ledger } = first;
  await submit(ledger, write('old', 'kept'));
  for (let allowed = 0, isCutOff = true; isCutOff; allowed++) {
    const request = await endorse(ledger, write(`a${allowed}`), write(`b${allowed}`, 'other'));
    let writes = 0;
    couch.intercept = ({ path }) =>
      path.endsWith('_bulk_docs') && writes++ >= allowed ? 'refuse' : undefined;
    isCutOff = await ledger.commit(request).then(
      () => false,
      () => true,
    );
    couch.intercept = () => undefined;
    ledger = await restart();
    expect(await read(ledger)).toBe(`a${allowed},a${allowed}`);
    expect(await read(ledger, 'other')).toBe(`b${allowed},b${allowed}`);
  }
  expect(log()).toContain('Finishing an interrupted write');
  expect(log()).not.toMatch(/rebuilding|Replaying/);
  expect(await read(ledger, 'kept')).toBe('old,old');
});

test('repeats a write whose answer was lost, and one that met a server error', async () => {
  const { ledger, couch } = await onCouch({ maxRetries: 2 });
  await submit(ledger, write('old'), write('old', 'gone'));
  const faults = ['lose answer', { status: 503, error: 'busy' }] as const;
  let attempts = 0;
  couch.intercept = (it) => (isWriteTo('channel_cc')(it) ? faults[attempts++] : undefined);
  await submit(ledger, write('new'), write('', 'gone'));
  expect([await read(ledger), await read(ledger, 'gone')]).toEqual(['new,new', ',']);
  expect(attempts).toBeGreaterThan(2);
});

test('a commit outlasts an outage that fails clients, until the peer stops', async () => {
  const { ledger, provider, couch } = await onCouch();
  await submit(ledger, write('old'));
  const stopping = new AbortController();
  provider.couch?.outlastOutagesUntil(stopping.signal);
  const request = await endorse(ledger, write('new', 'other'));
  couch.intercept = () => 'refuse';
  const committed = ledger.commit(request);
  await expect(read(ledger, 'uncached')).rejects.toThrow('cannot reach CouchDB at 127.0.0.1');
  await expect(provider.couch?.requireHealthy()).rejects.toThrow('failed to connect to couch db');
  couch.intercept = () => undefined;
  expect((await committed).codes).toEqual([TxValidationCode.VALID]);

  const last = await endorse(ledger, write('newer'));
  couch.intercept = () => 'refuse';
  const abandoned = ledger.commit(last);
  stopping.abort();
  await expect(abandoned).rejects.toThrow('cannot reach CouchDB');
});

test('gives up on a request after requestTimeout', async () => {
  const couch = await startCouch();
  couch.intercept = () => new Promise(() => undefined);
  const couchDB = { ...couch.settings, requestTimeout: 20 };
  await expect(openProvider(temporaryFolder(), { couchDB })).rejects.toThrow(
    /unable to connect to CouchDB.*no answer in 20ms/,
  );
});

test('a value that the server finds too large stops the ledger until it is allowed', async () => {
  const { ledger, couch, restart } = await onCouch();
  couch.intercept = (it) =>
    isWriteTo('channel_cc')(it) ? { status: 413, error: 'document_too_large' } : undefined;
  await expect(submit(ledger, write('large'))).rejects.toThrow('max_document_size');
  couch.intercept = () => undefined;
  expect(await read(await restart())).toBe('large,large');
});

test('an unread query holds a block back, but not past its simulation', async () => {
  const { ledger, couch } = await onCouch({ internalQueryLimit: 1 });
  await submit(ledger, write('{"n":1}', 'a'), write('{"n":1}', 'b'));
  const request = await endorse(ledger, write('{"n":2}', 'b'));
  let committed: Promise<unknown> | undefined;
  await simulate(ledger, async (it) => {
    const all = () => it.executeQuery('cc', '', '{"selector":{}}');
    await (await all()).next();
    couch.requests.length = 0;
    committed = ledger.commit(request);
    await expect.poll(() => couch.requests.some(({ path }) => path.includes('kept'))).toBe(true);
    expect((await take(await all())).map(({ value }) => String(value)).join()).toBe(
      '{"n":1},{"n":1}',
    );
  });
  await committed;
  expect(await read(ledger, 'b')).toBe('{"n":2},{"n":2}');
});

test.each(['key first', 'query first', 'two queries'])(
  'a transaction that saw a key before and after a block is invalid: %s',
  async (order) => {
    const { ledger } = await onCouch();
    await submit(ledger, write('{"n":1}'));
    const between = await endorse(ledger, write('{"n":2}'));
    const late = await endorse(ledger, async (it) => {
      const find = async () => take(await it.executeQuery('cc', '', '{"selector":{}}'));
      const get = () => it.getState('cc', 'key');
      if (order !== 'query first') await (order === 'key first' ? get() : find());
      await ledger.commit(between);
      expect(await find()).toEqual([{ key: 'key', value: bytes('{"n":2}') }]);
      if (order === 'query first') await get();
      it.putState('cc', 'key', bytes('worked out from 1'));
    });
    expect((await ledger.commit(late)).codes).toEqual([TxValidationCode.MVCC_READ_CONFLICT]);
  },
);

test('a query that nobody waits for stops, and holds no block back', async () => {
  const { ledger, couch } = await onCouch();
  await submit(ledger, write('old'));
  const caller = new AbortController();
  couch.intercept = ({ path }) => {
    if (!path.endsWith('_find')) return undefined;
    caller.abort(new Error('gone'));
    return new Promise(() => undefined);
  };
  await simulate(ledger, async (it) => {
    const results = await it.executeQuery('cc', '', '{"selector":{}}', undefined, caller.signal);
    await expect(results.next()).rejects.toThrow('gone');
    await submit(ledger, write('new'));
  });
  expect(await read(ledger)).toBe('new,new');
});

test('a page that totalQueryLimit cuts short resumes at the next result', async () => {
  const { ledger } = await onCouch();
  await submit(ledger, ...[...'abc'].map((key) => write('{}', key)));
  const host: Partial<TransactionHost> = { totalQueryLimit: 2, indexesDefined: async () => {} };
  const page = (bookmark: string) =>
    query(ledger, async (simulator) => {
      const invocation = { simulator } as ChannelInvocation;
      const tx = new Transaction(invocation, 'cc', false, host as TransactionHost);
      const metadata = QueryMetadata.encode({ pageSize: 10, bookmark });
      const request = { query: '{"selector":{}}', collection: '', metadata };
      const response = QueryResponse.decode(await getQueryResult(tx, request));
      return QueryResponseMetadata.decode(response.metadata);
    });
  const first = await page('');
  const second = await page(first.bookmark);
  expect([first.fetchedRecordsCount, second.fetchedRecordsCount]).toEqual([2, 1]);
});

test("a collection whose database would be another's does not replace it", async () => {
  const { ledger, couch } = await onCouch();
  const hashedWrites = [{ keyHash: sha256('key'), valueHash: sha256('value') }];
  const commitTo = (collectionName: string) => {
    const hashedRwset = HashedRWSet.encode({ hashedWrites });
    const results = TxReadWriteSet.encode({
      nsRwset: [{ namespace: 'cc', collectionHashedRwset: [{ collectionName, hashedRwset }] }],
    });
    const block = nextBlock(ledger.info, [endorsedEnvelope(collectionName, results)]);
    return ledger.commit({ block });
  };
  await commitTo('_implicit_org_orgA');
  const database = 'channel_cc$$h_implicit_org_org$a';
  const before = await couch.documents(database);
  await expect(commitTo('_implicit_org_org.a').then(() => 'committed')).rejects.toThrow(
    'would share',
  );
  expect(await couch.documents(database)).toEqual(before);
});

test('a deleted database is a fault, never missing keys, and a restart rebuilds it', async () => {
  const { ledger, couch, restart, log } = await onCouch({ cacheSize: 0 });
  await submit(ledger, write('kept'));
  const request = await endorse(ledger, (it) => it.getState('cc', 'key'));
  await couch.call('DELETE', 'channel_cc');
  await expect(ledger.commit(request)).rejects.toThrow('Status Code:404');
  expect(await read(await restart())).toBe('kept,kept');
  expect(log()).toContain('CouchDB is not as this peer left it');
});

test('is wound back after a lost block, and rebuilt after a corrupt local database', async () => {
  const { dir, ledger, restart } = await onCouch();
  await submit(ledger, write('kept'));
  const lost = await endorse(ledger, write('lost'));
  await ledger.commit(lost);
  const file = join(dir, 'chains/chains', CHANNEL, 'blockfile_000000');
  await truncate(file, (await stat(file)).size - 1);
  const shorter = await restart();
  expect(await read(shorter)).toBe('kept,kept');
  await shorter.commit(lost);
  await writeFile(join(dir, 'couchdbLocal/CURRENT'), 'nonsense');
  expect(await read(await restart())).toBe('lost,lost');
});

test('rebuilds into an empty server, and over a savepoint that is behind', async () => {
  const { ledger, couch, restart } = await onCouch();
  await submit(ledger, write('kept'));
  expect(await read(await restart({ couchDB: (await startCouch()).settings }))).toBe('kept,kept');
  await submit(await restart({ couchDB: (await startCouch()).settings }), write('later'));
  await couch.call('PUT', 'channel_cc/stray', { a: 1 });
  expect(await read(await restart())).toBe('later,later');
  expect(Object.keys(await couch.documents('channel_cc'))).toEqual(['key']);
});

test('changes from one database to the other and back, with nothing stale', async () => {
  const { ledger, couch, restart, dir, log } = await onCouch();
  await submit(ledger, write('first'), write('first', 'gone'));
  const onLevel = await restart({ couchDB: undefined });
  expect(await read(onLevel)).toBe('first,first');
  expect(await readdir(dir)).not.toContain('couchdbLocal');
  await submit(onLevel, write('second'), write('', 'gone'));
  const back = await restart();
  expect(await read(back)).toBe('second,second');
  expect(Object.keys(await couch.documents('channel_cc$$pkept'))).toEqual(['key']);
  await submit(back, write('third'));
  expect(await read(await restart({ couchDB: undefined }))).toBe('third,third');
  expect(log()).toMatch(/was in CouchDB[^]*was in LevelDB/);
});

test('will not rebuild blocks whose valid writes CouchDB cannot store', async () => {
  const { restart } = await onCouch();
  await submit(await restart({ couchDB: undefined }), (it) => it.putState('cc', '_a', bytes('v')));
  await expect(restart()).rejects.toThrow(/block 1 .* cannot store .* goleveldb/);
  const ledger = await restart({ couchDB: undefined });
  expect(await ledger.state.getState('cc', '_a')).toEqual(bytes('v'));
});

test("never touches another peer's databases, and removes its own", async () => {
  const { ledger, provider, couch } = await onCouch();
  await submit(ledger, write('kept'));
  const second = await openProvider(temporaryFolder(), { couchDB: couch.settings });
  await expect(second.create(CHANNEL, genesisBlock())).rejects.toThrow('for another peer');
  expect(await second.list()).toEqual([]);
  expect(await read(ledger)).toBe('kept,kept');

  await provider.remove(CHANNEL);
  expect((await couch.call('GET', '_all_dbs')).join()).not.toContain('channel');
  expect(await read(await second.create(CHANNEL, genesisBlock()))).toBe(',');
});

test('explains bad settings and servers, and never shows the password', async () => {
  const couch = await startCouch();
  const { logging, lines } = capturedLogging({ spec: 'debug' });
  const dir = temporaryFolder();
  const failure = (more: object) =>
    openProvider(dir, {
      couchDB: { ...couch.settings, maxRetriesOnStartup: 1, ...more },
      logger: logging.logger('ledger'),
    }).then(() => '', String);
  const errors = [
    await failure({ password: `${PASSWORD}!` }),
    await failure({ couchDBAddress: `http://admin:${PASSWORD}@${couch.settings.couchDBAddress}` }),
  ];
  await couch.call('PUT', 'fabric__internal');
  await couch.call('PUT', 'fabric__internal/dataformatVersion', { Version: '3.0' });
  errors.push(await failure({}));
  couch.intercept = () => ({ status: 200, error: 'no welcome' });
  errors.push(await failure({}));
  couch.intercept = () => 'refuse';
  errors.push(await failure({}));
  expect(errors).toEqual(
    [
      'username and password',
      'must be host:port',
      'format "3.0"',
      'CouchDB 3',
      'unable to connect',
    ].map((phrase) => expect.stringContaining(phrase)),
  );
  expect(lines.join('')).toContain('will be retried');
  expect([...errors, ...lines].join('')).not.toContain(PASSWORD);
});
