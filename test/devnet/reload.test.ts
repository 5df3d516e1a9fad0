import { appendFileSync, readdirSync, realpathSync, renameSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { withConnection } from '../../src/admin/peer/connection.js';
import { propose } from '../../src/admin/peer/proposal.js';
import { describeReload } from '../../src/devnet/code/report.js';
import { endpointOf } from '../../src/devnet/connection.js';
import { loadLocalMsp } from '../../src/msp/local.js';
import { buildProposal } from '../../src/wire/proposal.js';
import { ledgerd } from '../support/config-command.js';
import { eventually } from '../support/processes.js';
import { startWatched } from '../support/reloading.js';
import { folderWith } from '../support/runtime.js';

const code = (version) => `
const { existsSync } = require('node:fs');
const { Contract } = require('fabric-contract-api');
const until = async (file) => {
  while (!existsSync(file)) await new Promise((resolve) => setTimeout(resolve, 10));
};
exports.contracts = [class Notes extends Contract {
  version() { return '${version}'; }
  async stamp({ stub }, key) { await stub.putState(key, Buffer.from('${version}')); return '${version}'; }
  async get({ stub }, key) { return (await stub.getState(key)).toString(); }
  async slowly({ stub }, key, file) {
    await stub.getState(key);
    console.log('waiting for ' + file);
    await until(file);
    await stub.putState(key, Buffer.from('slow'));
    return '${version}';
  }
  async find({ stub }, query) {
    const keys = [];
    for await (const { key } of stub.getQueryResult(query)) keys.push(key);
    return keys;
  }
  async note({ stub }, key, size) { await stub.putState(key, Buffer.from('{"size":' + size + '}')); }
  hide({ stub }) { return stub.putPrivateData('secrets', 'key', stub.getTransient().get('it')); }
  echo({ stub }) { return stub.getArgs().slice(1); }
  who({ stub, clientIdentity }) { return [stub.getMspID(), /CN=([^/:]+)/.exec(clientIdentity.getID())[1]]; }
  transient({ stub }) { return [...stub.getTransient()].map((entry) => entry[0] + '=' + Buffer.from(entry[1])).sort(); }
  refuse() { throw new Error('not today\\x1b[2J'); }
  crash() { process.exit(3); }
}];`;

let dev: Awaited<ReturnType<typeof startWatched>>;
const save = (version) => dev.after(() => dev.write('index.js', code(version)));
const waiting = (file) =>
  eventually(() => dev.lines.some((it) => it.includes(`waiting for ${file}`)));

beforeAll(async () => {
  const manifest = { main: 'index.js', dependencies: { 'fabric-contract-api': '^2.5.8' } };
  const files = { 'package.json': JSON.stringify(manifest), 'index.js': 'not code' };
  dev = await startWatched(files, { organizations: 2 });
});
afterAll(() => dev?.stop());

describe('reloading', () => {
  test('code that is broken from the start fails its calls, until a save mends it', async () => {
    await eventually(() => dev.events.length > 0);
    expect(dev.events).toMatchObject([{ kind: 'failed', serving: false }]);
    await expect(dev.contract.ready()).rejects.toThrow(/SyntaxError/);
    expect(await dev.answer('query', 'version')).toMatch(/notes is not running.*SyntaxError/s);
    expect(await save('one')).toMatchObject({ kind: 'swapped' });
    expect(await dev.answer('invoke', 'stamp', 'kept')).toBe('one');
  });

  test('code that dies on start is shown by its own path, while the old code serves', async () => {
    const event = await dev.after(() => dev.write('index.js', '\nthrow new Error("oops");'));
    const text = describeReload(event);
    expect(text).toMatch(/^notes: not reloaded, so the last good code goes on serving\n/);
    expect(text).toContain('Error: oops');
    expect(text).toContain(`${realpathSync(dev.folder)}/index.js:2`);
    expect(text).not.toMatch(/node:internal|--peer.address/);
    expect(await dev.answer('query', 'version')).toBe('one');
  });

  test('a transaction keeps its version across a swap, and the state stays', async () => {
    const { organizations, user } = dev.network.connection;
    const { signer } = loadLocalMsp({ dir: user.msp, mspId: user.mspId });
    const call = { channelId: 'mychannel', chaincodeName: 'notes', args: ['version'] };
    const proposal = buildProposal(call, signer);
    const endorse = ({ peer }) =>
      withConnection(endpointOf(peer, user), async (client) =>
        (await propose(client, proposal)).response.payload.toString(),
      );
    const gate = join(folderWith(), 'open');
    const slow = dev.answer('invoke', 'slowly', 'slow', gate);
    await waiting(gate);
    expect(await endorse(organizations[0])).toBe('one');

    await save('two');
    expect(await dev.answer('query', 'version')).toBe('two');
    expect(await endorse(organizations[1])).toBe('one');
    appendFileSync(gate, '');
    expect(await slow).toBe('one');
    expect(await dev.answer('query', 'get', 'kept')).toBe('one');
  });

  test('no call is lost in a swap', async () => {
    const answers = new Set<string>();
    let busy = true;
    const load = ['a', 'b'].map(async (worker) => {
      for (let n = 0; busy; n++) answers.add(await dev.answer('invoke', 'stamp', worker + n));
    });
    await eventually(() => answers.size > 0);
    await save('three');
    await eventually(() => answers.size > 1);
    busy = false;
    await Promise.all(load);
    expect([...answers]).toEqual(['two', 'three']);
  });

  test('new indexes and collections are deployed', async () => {
    const policy = "OR('Org1MSP.member','Org2MSP.member')";
    const event = await dev.after(() => {
      dev.write('META-INF/statedb/couchdb/indexes/size.json', '{"index":{"fields":["size"]}}');
      dev.write('collections_config.json', JSON.stringify([{ name: 'secrets', policy }]));
    });
    expect(event).toMatchObject({ kind: 'swapped' });
    await Promise.all([dev.run('invoke', 'note', 'x', '2'), dev.run('invoke', 'note', 'y', '1')]);
    const sorted = '{"selector":{"size":{"$gt":0}},"sort":["size"]}';
    expect(await dev.answer('query', 'find', sorted)).toBe('["y","x"]');
    expect(await dev.run('invoke', 'hide', '--transient', 'it=1')).toMatchObject({ code: 0 });
  });

  test('a faulty index is shown, changes nothing, and is tried again on any save', async () => {
    const name = 'META-INF/statedb/couchdb/indexes/size.json';
    const event = await dev.edit(name, 'fields', 'felds');
    expect(event).toMatchObject({ serving: true, problem: expect.stringContaining('felds') });
    expect(await dev.answer('query', 'version')).toBe('three');
    expect(await dev.edit(name, '', '')).toEqual(event);
  });

  test("of a burst of saves the last serves, and editors' files and logs cause no build", async () => {
    const before = dev.events.length;
    for (const name of ['.index.js.swp', '4913', 'dev.log', 'out.txt', 'README.md'])
      dev.write(name, 'x');
    await dev.after(() => {
      dev.write('META-INF/statedb/couchdb/indexes/size.json', '{"index":{"fields":["size"]}}');
      for (const version of ['four', 'five']) {
        renameSync(join(dev.folder, 'index.js'), join(dev.folder, 'index.js~'));
        dev.write('index.js___jb_tmp___', code(version));
        renameSync(join(dev.folder, 'index.js___jb_tmp___'), join(dev.folder, 'index.js'));
      }
    });
    expect(dev.events.slice(before)).toMatchObject([
      { kind: 'building', changed: ['META-INF/statedb/couchdb/indexes/size.json', 'index.js'] },
      { kind: 'swapped' },
    ]);
    expect(await dev.answer('query', 'version')).toBe('five');
  });

  test('a save ends the wait for code that never starts, and its build is removed', async () => {
    const builds = () => readdirSync(join(dev.folder, 'data/.work/code/notes/builds'));
    const before = builds();
    dev.write('index.js', 'setInterval(() => {}, 1000); for (;;);');
    const stuck = await eventually(() => builds().find((it) => !before.includes(it)));
    await save('six');
    expect(await dev.answer('query', 'version')).toBe('six');
    await eventually(() => !builds().includes(stuck));
  });

  test('a crash fails its call, and the next call starts the code again', async () => {
    const answer = await dev.answer('query', 'crash');
    expect(answer).toMatch(/ended during the call \(exit status 3\)/);
    expect(answer).not.toMatch(/attached details|error in simulation/);
    expect(await dev.answer('query', 'version')).toBe('six');
  });
});

describe('invoke and query', () => {
  test('the result goes to standard output, and the commit to standard error', async () => {
    expect(await dev.run('invoke', 'echo', '', '-5', '-----BEGIN', '--', '--org')).toEqual({
      code: 0,
      stdout: '["","-5","-----BEGIN","--org"]\n',
      stderr: expect.stringMatching(/^Committed [0-9a-f]{64} in block \d+\n$/),
    });
  });

  test('flags choose the caller, and carry transient data', async () => {
    expect(await dev.answer('query', 'who', '--org', 'org2', '--user', 'admin')).toBe(
      '["Org2MSP","Admin@org2.example.com"]',
    );
    const file = join(folderWith({ secret: 'hush' }), 'secret');
    const flags = ['--transient', 'a=b=c', `--transient=d=@${file}`];
    expect(await dev.answer('query', 'transient', ...flags)).toBe('["a=b=c","d=hush"]');
  });

  test('an invalid transaction is explained', async () => {
    const gate = join(folderWith(), 'open');
    const losers = [1, 2].map(() => dev.run('invoke', 'slowly', 'contested', gate));
    await eventually(() => dev.lines.filter((it) => it.includes(gate)).length >= 2);
    appendFileSync(gate, '');
    const [won, lost] = (await Promise.all(losers)).sort((a, b) => a.code - b.code);
    expect([won.code, lost.code, lost.stdout]).toEqual([0, 1, '']);
    expect(lost.stderr).toMatch(/MVCC_READ_CONFLICT.*contested/s);
    expect(lost.stderr).toContain(/Committed (\w+)/.exec(won.stderr)[1]);
  });

  test.each([
    [['invoke', 'refuse'], /^Error: not today\\x1b\[2J$/],
    [['query', 'refuse'], /^Error: not today\\x1b\[2J$/],
    [['query'], /name a function/],
    [['query', 'who', '--org', 'Org9'], /no organisation "Org9". Use one of: Org1, Org2/],
    [['query', 'who', '--user', 'eve'], /no user "eve". Use one of: User1, Admin/],
    [['query', 'who', '--chaincode', 'nots'], /deployed only notes on mychannel/],
    [['query', 'who', '--chanel', 'x'], /unknown flag: --chanel.*--channel/s],
    [
      ['query', 'who', '--transient', 'hush'],
      /^Error: give --transient as KEY=VALUE or KEY=@FILE$/,
    ],
    [['query', 'who', '--data', 'nowhere'], /no network is running: there is no .*nowhere/],
  ])('%j says what is wrong', async (args, message) => {
    expect(await dev.answer(...args)).toMatch(message);
  });

  test('the network is found from a folder below, and missed once it has stopped', async () => {
    const { connection } = dev.network;
    const query = (network) => {
      const files = { '.ledgerd/connection.json': JSON.stringify(network), 'a/b/file': '' };
      return ledgerd(join(folderWith(files), 'a/b'), ['query', 'get', 'kept']);
    };
    expect((await query(connection)).stdout).toBe('one\n');
    await dev.network.stop();
    expect((await query({ ...connection, pid: 0 })).stderr).toMatch(
      /^Error: no network is running: the last one here has stopped. Start one with "ledgerd dev"/,
    );
  });
});
