import { existsSync, readFileSync } from 'node:fs';
import { pathToFileURL } from 'node:url';
import { connect } from '@hyperledger/fabric-gateway';
import { Contract, Default } from 'fabric-contract-api';
import { afterAll, beforeAll, describe, expect, test, vi } from 'vitest';
import * as ledgerd from '../../src/index.js';
import { buildPackage, packageIdOf } from '../../src/peer/chaincode/package.js';
import { folderWith } from '../support/runtime.js';

const { startNetwork } = ledgerd;
const onWrite = vi.fn();

class Store extends Contract {
  calls = 0;

  async put({ stub }, key, value) {
    await stub.getState(key);
    await stub.putState(key, Buffer.from(value));
    onWrite(stub.getMspID(), key);
    return stub.getTxID();
  }

  async get({ stub }, key) {
    return Buffer.from(await stub.getState(key)).toString();
  }

  async hide({ stub }, key) {
    await stub.putPrivateData('secrets', key, stub.getTransient().get('value'));
  }

  async reveal({ stub }, key) {
    return Buffer.from(await stub.getPrivateData('secrets', key)).toString();
  }

  async whoAmI({ clientIdentity: it }) {
    return { id: it.getID(), mspId: it.getMSPID(), attributes: it.attrs };
  }

  async remember() {
    return ++this.calls;
  }
}

class Greeter extends Contract {
  async greet() {
    return 'hello';
  }
}

let network: ledgerd.Network;
let store: ledgerd.Deployed;

const text = (bytes) => Buffer.from(bytes).toString();
const contractOf = ({ channel, name }, identity?, peer?) =>
  connect(network.gatewayOptions(identity, peer)).getNetwork(channel).getContract(name);
const ask = async (contract, ...args) => text(await contract.evaluateTransaction(...args));
const callOf = (...args) => ({ channelId: 'main', chaincodeName: 'Store', args });
const accessOf = (name) => {
  const { admin, peers } = network.organization(name);
  return { signer: admin, peer: peers[0], peers };
};
const everyPeer = () => network.organizations.flatMap(({ peers }) => peers);

beforeAll(async () => {
  const channels = ['main', { name: 'side', organizations: ['Org2'] }];
  network = await startNetwork({ organizations: 2, channels });
  const collections = [{ name: 'secrets', policy: "OR('Org1MSP.member', 'Org2MSP.member')" }];
  store = await network.deploy([Store, Greeter], { channels: ['main'], collections });
});

afterAll(() => network.stop());

test('the package exports what its manual lists, and no more', () => {
  const manual = readFileSync(new URL('../../docs/library.md', import.meta.url), 'utf8');
  const listed = [...manual.matchAll(/^\| `(\w+\(|\w+Error`)/gm)].map(([, it]) => it.slice(0, -1));
  expect(Object.keys(ledgerd).sort()).toEqual(['startNetwork', ...listed].sort());
});

describe('a contract class', () => {
  test("runs in the test's process, once for each endorser, which it knows", async () => {
    expect(store).toEqual({ name: 'Store', channel: 'main' });
    await contractOf(store).submitTransaction('put', 'colour', 'red');

    expect(await ask(contractOf(store), 'get', 'colour')).toBe('red');
    const endorsers = onWrite.mock.calls.filter(([, key]) => key === 'colour').map(([it]) => it);
    expect(endorsers.sort()).toEqual(['Org1MSP', 'Org2MSP']);
    expect(await ask(contractOf(store), 'Greeter:greet')).toBe('hello');
  });

  test('has an instance for each peer', async () => {
    const at = async (name) =>
      text(await ledgerd.queryChaincode(accessOf(name), callOf('remember')));
    expect([await at('Org1'), await at('Org1'), await at('Org2')]).toEqual(['1', '2', '1']);
  });

  test('keeps private data in the collections that it is deployed with', async () => {
    await contractOf(store).submit('hide', {
      arguments: ['pin'],
      transientData: { value: '1234' },
    });
    expect(await ask(contractOf(store), 'reveal', 'pin')).toBe('1234');
  });

  test("takes values beyond gRPC's usual limit", async () => {
    const echo = {
      Init: vi.fn(),
      Invoke: async (stub) => ({ status: 200, payload: stub.getBufferArgs()[0] }),
    };
    const deployed = await network.deploy(echo, { name: 'echo', channels: ['side'] });
    const contract = contractOf(deployed, network.organization('Org2').user);
    expect(await contract.evaluateTransaction('x'.repeat(5 << 20))).toHaveLength(5 << 20);
  });

  test('is the default of its chaincode, though @Default() marks a class of another', async () => {
    Default()(Store);
    const deployed = await network.deploy(Greeter, { channels: ['side'] });
    Reflect.deleteMetadata('fabric:default', globalThis);
    expect(await ask(contractOf(deployed, network.organization('Org2').user), 'greet')).toBe(
      'hello',
    );
  });
});

describe('deploy', () => {
  test('answers with the error that bare shim chaincode throws', async () => {
    const chaincode = { Init: vi.fn(), Invoke: () => Promise.reject(new Error('out of stock')) };
    const deployed = await network.deploy(chaincode, { name: 'bare', channels: ['side'] });
    const contract = contractOf(deployed, network.organization('Org2').user);
    await expect(contract.evaluateTransaction('any')).rejects.toThrow('out of stock');
  });

  test('refuses a folder whose code cannot start, and takes it once it is mended', async () => {
    const project = (code) =>
      folderWith({
        'package.json': '{ "name": "mended", "main": "index.js" }',
        'index.js': `const { Contract } = require('fabric-contract-api'); ${code}`,
      });
    const options = { name: 'mended', channels: ['side'] };
    await expect(network.deploy(project("throw new Error('half done')"), options)).rejects.toThrow(
      'half done',
    );

    const good = project(
      "exports.contracts = [class A extends Contract { ping() { return 'pong' } }]",
    );
    const deployed = await network.deploy(pathToFileURL(good), options);
    expect(await ask(contractOf(deployed, network.organization('Org2').user), 'ping')).toBe('pong');
  });

  test('says so when a refused definition has used a name up', async () => {
    const options = { name: 'refused', channels: ['side'] };
    const collections = [{ name: 'bad name', policy: "OR('Org2MSP.member')" }];
    await expect(network.deploy(Greeter, { ...options, collections })).rejects.toThrow('bad name');
    await expect(network.deploy(Greeter, options)).rejects.toThrow('earlier deploy of refused');
  });

  class Broken extends Contract {
    constructor() {
      super();
      throw new Error('no settings');
    }
  }

  test.each([
    [new Greeter(), {}, 'not an instance'],
    [[], {}, 'deploy takes a folder'],
    [undefined, {}, 'deploy takes a folder'],
    [Broken, {}, 'cannot make a contract of Broken: no settings'],
    [{ Init() {}, Invoke() {} }, {}, "pass { name: '...' }"],
    [Store, {}, 'already has chaincode named Store'],
    [Greeter, { name: 'a b' }, 'cannot name a chaincode'],
    [Greeter, { name: 'a', channels: ['other'] }, 'names channel other'],
    [Greeter, { name: 'a', policy: "OR('Org9MSP.peer')" }, 'names Org9MSP'],
    [Greeter, { channel: 'main' }, 'deploy has no option "channel"'],
    [Greeter, { collections: [{ name: 'c', memberonlyRead: true }] }, 'no option "memberonlyRead"'],
    [Greeter, { channels: 'main' }, 'the channels of deploy must be a list'],
    ['no/such/folder', {}, 'does not exist'],
  ])('refuses bad input: %#', async (source, options, message) => {
    await expect(network.deploy(source, options)).rejects.toThrow(message);
  });
});

describe('an identity', () => {
  test("has its attributes, and Fabric CA's, in the shim's ClientIdentity", async () => {
    const attributes = { role: 'auditor', 'dépt "x"': '財務' };
    const zoe = network.newIdentity({ name: 'Zoe', organization: 'Org2MSP', attributes });

    expect(JSON.parse(await ask(contractOf(store, zoe), 'whoAmI'))).toEqual({
      id: expect.stringMatching(/^x509::\/OU=client\/CN=Zoe::.*CN=ca\.org2\.example\.com$/),
      mspId: 'Org2MSP',
      attributes: {
        ...attributes,
        'hf.Affiliation': '',
        'hf.EnrollmentID': 'Zoe',
        'hf.Type': 'client',
      },
    });
  });

  test('can administer a peer only with the role of admin', async () => {
    const bytes = await buildPackage({ type: 'ccaas', path: '', label: 'role' }, [
      { name: 'connection.json', content: Buffer.from('{ "address": "127.0.0.1:1" }') },
    ]);
    const install = (role) =>
      ledgerd.installChaincode(
        { ...accessOf('Org1'), signer: network.newIdentity({ role }) },
        bytes,
      );

    await expect(install('client')).rejects.toThrow(/admin/i);
    expect(await install('admin')).toBe(packageIdOf('role', bytes));
  });

  test.each([
    [{ organization: 'Org3' }, 'no organisation "Org3": the network has Org1, Org2'],
    [{ role: 'peer' }, 'client or admin'],
    [{ name: '' }, '1 to 64 characters'],
    [{ attributes: { level: 3 } }, '"level" must be a string'],
    [{ attributes: new Map() }, 'plain object'],
    [{ attrs: {} }, 'no option "attrs"'],
  ])('is refused for %o', (options, message) => {
    expect(() => network.newIdentity(options)).toThrow(message);
  });
});

test("a gateway can be any of the network's peers, and no other node", async () => {
  const { user } = network.organization('Org1');
  const [peer] = network.organization('Org2').peers;
  expect(network.gatewayOptions(user, peer).client.getChannel().getTarget()).toContain(
    peer.address,
  );
  expect(await ask(contractOf(store, user, peer), 'Greeter:greet')).toBe('hello');
  expect(() => network.gatewayOptions(user, network.orderers[0])).toThrow('one of the peers');
});

test('a client that the test closes is replaced', async () => {
  network.gatewayOptions().client.close();
  expect(await ask(contractOf(store), 'Greeter:greet')).toBe('hello');
});

test('explain finds a transaction on any channel, and says when there is none', async () => {
  const org2 = accessOf('Org2');
  const { data } = ledgerd.decodeBlock(
    await ledgerd.fetchBlock(org2, { channelId: 'side', block: 'newest' }),
  );
  const txId = data.data[0].payload.header.channel_header.tx_id;

  expect(await network.explain(txId)).toMatchObject({ channelId: 'side', code: 'VALID' });
  await expect(network.explain('ab12')).rejects.toThrow(ledgerd.UnknownTransactionError);
});

describe('the admin functions', () => {
  test('invoke on exactly the peers that are named', async () => {
    const access = accessOf('Org1');
    const call = callOf('put', 'size', 'big');
    const error = await ledgerd.invokeChaincode(access, call).catch((it) => it);
    expect(error).toBeInstanceOf(ledgerd.TransactionInvalidError);
    expect(await network.explain(error.commit.txId)).toMatchObject({
      cause: { kind: 'policy' },
      text: expect.stringContaining('Org2MSP'),
    });

    const { txId, result } = await ledgerd.invokeChaincode({ ...access, peers: everyPeer() }, call);
    expect(text(result)).toBe(txId);
    await expect(ledgerd.queryChaincode(access, callOf('absent'))).rejects.toThrow(
      ledgerd.ProposalRefusedError,
    );
    await expect(ledgerd.invokeChaincode({ ...access, peers: [] }, call)).rejects.toThrow(
      'one peer',
    );
  });

  test('pass transient data', async () => {
    const access = { ...accessOf('Org1'), peers: everyPeer() };
    const call = callOf('hide', 'code');
    await ledgerd.invokeChaincode(access, { ...call, transient: { value: 'é' } });
    expect(text(await ledgerd.queryChaincode(access, callOf('reveal', 'code')))).toBe('é');
    await expect(ledgerd.queryChaincode(access, { ...call, transient: new Map() })).rejects.toThrow(
      'not a Map',
    );
  });

  test('take a definition through the lifecycle', async () => {
    const org2 = accessOf('Org2');
    const definition = { channelId: 'side', name: 'scripted', version: '7', sequence: 1n };
    const readiness = async () => [...(await ledgerd.checkCommitReadiness(org2, definition))];

    expect(await readiness()).toEqual([['Org2MSP', false]]);
    await ledgerd.approveDefinition(org2, definition);
    expect(await readiness()).toEqual([['Org2MSP', true]]);
    await ledgerd.commitDefinition({ ...org2, orderer: network.orderers[0] }, definition);
    expect(await ledgerd.listDefinitions(org2, 'side')).toContainEqual({
      name: 'scripted',
      version: '7',
      sequence: 1n,
      initRequired: false,
    });
  });
});

test('a second network, without TLS, runs the same class on a ledger of its own', async () => {
  let file;
  {
    await using other = await startNetwork({ tls: false });
    file = other.connectionFile;
    const { channel, name } = await other.deploy(Store);
    const contract = connect(other.gatewayOptions()).getNetwork(channel).getContract(name);
    await contract.submitTransaction('put', 'only', 'there');

    expect(await ask(contract, 'get', 'only')).toBe('there');
    expect(await ask(contractOf(store), 'get', 'only')).toBe('');
    expect(JSON.parse(readFileSync(file, 'utf8'))).toMatchObject({ chaincode: 'Store' });
    expect(existsSync(other.organizations[0].connectionProfile)).toBe(true);
  }
  expect(existsSync(file)).toBe(false);
  expect(await ask(contractOf(store), 'Greeter:greet')).toBe('hello');
});

test.each([
  [{ orgs: 2 }, 'startNetwork has no option "orgs"'],
  [{ organizations: [{ name: 'A', mspID: 'X' }] }, 'an organisation has no option "mspID"'],
  [{ channels: [{ name: 'a', batchTimeout: 1 }] }, 'a channel has no option "batchTimeout"'],
  [null, 'must be an object'],
  [{ organizations: 0 }, 'from 1 to'],
  [{ logging: 'a=b=c' }, 'a=b=c'],
])('startNetwork refuses %o', async (options, message) => {
  await expect(startNetwork(options)).rejects.toThrow(message);
});
