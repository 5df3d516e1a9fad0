import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from 'vitest';
import { choicesOf } from '../../src/cli/dev/choices.js';
import { FILE_SCHEMA } from '../../src/cli/dev/schema.js';
import { channelsOf } from '../../src/devnet/chaincode.js';
import { Ports } from '../../src/devnet/ports.js';
import { continuedShape } from '../../src/devnet/record.js';
import { shapeOf } from '../../src/devnet/shape.js';
import { inProject } from '../support/processes.js';
import { folderWith } from '../support/runtime.js';

describe('a shape', () => {
  test('fills in every default', () => {
    expect(shapeOf({ organizations: ['Bank', { name: 'Shop', peers: 2 }], orderers: 3 })).toEqual({
      organizations: [
        { name: 'Bank', mspId: 'BankMSP', peers: 1, users: 1 },
        { name: 'Shop', mspId: 'ShopMSP', peers: 2, users: 1 },
      ],
      orderers: 3,
      consensus: 'raft',
      tls: true,
      ca: false,
      channels: [
        {
          name: 'mychannel',
          organizations: ['BankMSP', 'ShopMSP'],
          policies: {},
          batchTimeoutMs: 20,
          batchSize: 500,
        },
      ],
    });
  });

  test.each([
    [{ organizations: 0 }, 'organizations must be a number from 1 to 10, not 0'],
    [{ organizations: [] }, 'organizations must be a list of 1 to 10'],
    [{ organizations: ['../up'] }, '"../up" cannot name an organisation'],
    [{ organizations: ['Bank', 'bank'] }, 'two of organizations have the name bank'],
    [{ organizations: ['Orderer'] }, 'OrdererMSP is taken'],
    [{ orderers: 3, consensus: 'solo' }, 'solo consensus has one orderer'],
    [{ tls: 'false' }, 'tls must be true or false'],
    [{ consensus: 'BFT' }, 'consensus must be solo, raft or bft'],
    [{ channels: ['Trade'] }, '"Trade" cannot name a channel'],
    [{ channels: ['a', 'a'] }, 'two of channels have the name a'],
    [{ channels: [{ name: 'a', organizations: ['Org2'] }] }, 'the network has only Org1'],
    [{ channels: [{ name: 'a', policies: { Endorsement: 'SOME' } }] }, 'is not a valid policy'],
    [{ channels: [{ name: 'a', policies: { X: "OR('Org2MSP.peer')" } }] }, 'names Org2MSP'],
  ])('%j is refused', (description, problem) => {
    expect(() => shapeOf(description)).toThrow(problem);
  });

  test.each([
    [{ name: 'a b' }, 'cannot name a chaincode'],
    [{ channels: ['other'] }, 'there is only mychannel'],
    [{ policy: "AND('Org1MSP.peer', 'Org2MSP.peer')" }, 'names Org2MSP'],
    [{ policy: 'Endorsment' }, 'there is only Endorsement'],
    [{ collections: [{ name: 'c', policy: 'OR(' }] }, 'collection c'],
  ])('a chaincode with %j does not fit', (terms, problem) => {
    expect(() => channelsOf({ name: 'cc', ...terms }, shapeOf({}))).toThrow(problem);
  });
});

describe('a later run', () => {
  const before = shapeOf({
    organizations: ['Bank', { name: 'Shop', peers: 2 }],
    orderers: 3,
    tls: false,
    channels: [{ name: 'trade', batchSize: 7 }],
  });
  const later = (wanted) => continuedShape(wanted, before, 'data');

  test('keeps what it does not mention, but for TLS', () => {
    for (const wanted of [
      {},
      { organizations: 2 },
      { organizations: ['Bank', 'Shop'], channels: ['trade'] },
    ]) {
      expect(later(wanted)).toEqual({ ...before, tls: true });
    }
  });

  test('may add peers and channels', () => {
    for (const organizations of [undefined, ['Bank', 'Shop']]) {
      const shape = later({ organizations, peers: 3, channels: ['new'] });
      expect(shape.organizations.map(({ peers }) => peers)).toEqual([3, 3]);
      expect(shape.channels.map(({ name }) => name)).toEqual(['new', 'trade']);
    }
  });

  test.each([
    [{ organizations: 3 }, 'made with --orgs 2, not 3'],
    [{ organizations: ['Shop', 'Bank'] }, 'the organizations Bank (BankMSP), Shop (ShopMSP), not'],
    [{ orderers: 1 }, 'made with --orderers 3, not 1'],
    [{ channels: [{ name: 'trade', batchSize: 8 }] }, 'batchSize 7 on channel trade, not 8'],
    [{ channels: [{ name: 'trade', organizations: ['Bank'] }] }, 'on channel trade'],
  ])('may not ask for %j', (wanted, problem) => {
    expect(() => later(wanted)).toThrow(problem);
  });
});

test('no two listeners share a port, and the first ones are where they always were', async () => {
  const ports = new Ports(7050, shapeOf({ organizations: 3, peers: 2, orderers: 3 }));
  expect([ports.orderer(0), ports.peer(0, 0), ports.peer(1, 0)].map(Object.values)).toEqual([
    [7050, 7053, 7054],
    [7051, 7052, 7055],
    [7056, 7057, 7058],
  ]);
  const nodes = [0, 1, 2].flatMap((at) => [
    ports.orderer(at),
    ports.peer(at, 0),
    ports.peer(at, 1),
  ]);
  const all = [...nodes.flatMap(Object.values), ...(await ports.cluster())];
  expect(all.toSorted()).toEqual(Array.from({ length: 30 }, (_, at) => 7050 + at));
});

describe('ledgerd.yaml', () => {
  const choose = (yaml, flags = {}, folders = []) => {
    const cwd = folderWith({ 'ledgerd.yaml': yaml, 'c.json': '[{"name":"c","policy":"P"}]' });
    return { cwd, ...choicesOf(folders, flags, cwd) };
  };

  test('has its schema published', () => {
    const published = readFileSync(inProject('sampleconfig/ledgerd.schema.json'), 'utf8');
    expect(JSON.parse(published)).toEqual(FILE_SCHEMA);
  });

  test('is as the manual shows it', () => {
    const [, yaml] = /```yaml\n([^`]+)```/.exec(readFileSync(inProject('docs/dev.md'), 'utf8'));
    const { description, chaincodes } = choose(yaml);
    const shape = shapeOf(description);
    expect(chaincodes.map((it) => channelsOf({ name: 'cc', ...it }, shape).length)).toEqual([2, 1]);
  });

  test('gives way to flags, and lends its terms to a folder that is named', () => {
    const yaml =
      'organizations: 2\nport: 0\nchaincodes: [a, {path: b, policy: P, collections: c.json}]';
    const { cwd, ...choices } = choose(yaml, { orgs: 3, 'no-tls': true }, ['cc=b']);
    expect(choices).toMatchObject({
      description: { organizations: 3, tls: false },
      firstPort: 0,
      chaincodes: [
        { name: 'cc', folder: join(cwd, 'b'), policy: 'P', collections: [{ name: 'c' }] },
      ],
    });
  });

  test('may be empty', () => {
    expect(choose('').chaincodes).toMatchObject([{ name: 'assets' }]);
  });

  test.each([
    ['organisations: 2', 'organisations is not a setting. Did you mean organizations?'],
    ['constructor: 2', 'constructor is not a setting'],
    ['organizations: two', 'organizations must be a whole number or a list'],
    ['peers: 9', 'peers must be from 1 to 4, not 9'],
    ['consensus: kafka', 'consensus must be solo or raft or bft, not "kafka"'],
    ['channels: []', 'channels must be a list that is not empty'],
    ['channels: [{name: A}]', 'channels[0].name must be a name of the form'],
    ['chaincodes: [{name: a}]', 'chaincodes[0].path is needed'],
    ['chaincodes: [{path: a, collections: none.json}]', 'none.json (collections): no such file'],
    ['- a', 'the file must be a mapping'],
    ['a: [', 'is not valid YAML'],
  ])('may not hold %s', (yaml, problem) => {
    expect(() => choose(yaml)).toThrow(problem);
  });
});
