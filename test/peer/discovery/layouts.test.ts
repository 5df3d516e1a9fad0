import { describe, expect, test } from 'vitest';
import { Layouts } from '../../../src/peer/discovery/layouts.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { ChaincodeData, ChaincodeInterest } from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import { createChannel } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';
import { applicationPolicy, definitionWrites } from '../../support/transactions.js';

const orgs = ['A', 'B', 'C'].map((mspId) => createOrganization(mspId));
const { config } = createChannel({ orgs });
const chaincodes = ['assets', 'other', '_lifecycle'].map((name) => ({ name, version: '1' }));
const [a, b, c] = orgs.map(({ mspId, peer }) => ({
  id: mspId,
  mspId,
  identity: config.msps.deserialize(peer.serialized),
  externalEndpoint: `${mspId}:7051`,
  endpoint: `${mspId}:7051`,
  height: 1n,
  chaincodes,
}));

function channelWithChaincode() {
  const records = new Map();
  const listeners = new Set<(committed: unknown) => void>();
  const state = {
    reads: 0,
    getState: (_, key) => (state.reads++, Promise.resolve(records.get(key))),
  };
  const onCommit = (listener) => (listeners.add(listener), () => listeners.delete(listener));
  const announce = (namespace) =>
    listeners.forEach((it) => it({ writtenNamespaces: new Set([namespace]) }));
  const define = (name, definition) => {
    for (const { key, value } of definitionWrites(name, definition).writes) records.set(key, value);
    announce('_lifecycle');
  };
  const collection = (name, members, policy?) => ({
    name,
    memberOrgsPolicy: applicationPolicy(members),
    endorsementPolicy: policy && applicationPolicy(policy),
  });
  define('assets', {
    collections: [
      collection('ab', "OR('A.member', 'B.member')"),
      collection('c', "OR('C.member')"),
      collection('own', "OR('A.member')", "OR('A.peer')"),
    ],
  });
  define('other', { policy: "OR('C.member')" });
  const policy = SignaturePolicyEnvelope.encode(parsePolicy("AND('A.peer', 'B.peer')"));
  records.set('old', ChaincodeData.encode({ name: 'old', version: '2', vscc: 'vscc', policy }));
  return { config, ledger: { state }, onCommit, announce, define };
}

const interest = (...calls) =>
  ChaincodeInterest.create({ chaincodes: calls.map((it) => ({ name: 'assets', ...it })) });
const written = ({ groups, layouts }) =>
  layouts
    .map((layout) =>
      [...layout.keys()]
        .map((group) => groups[group][0].mspId)
        .sort()
        .join(''),
    )
    .sort()
    .join(' ');
const plan = (calls, peers = [a, b, c], layouts = new Layouts()) =>
  layouts.plan(channelWithChaincode(), peers, interest(...calls)).then(written);
const keyPolicies = [parsePolicy("OR('B.peer')")];

test.each([
  ["the channel's majority", [{}], 'AB AC BC'],
  ['the lifecycle', [{ name: '_lifecycle' }], 'AB AC BC'],
  ['a called chaincode', [{}, { name: 'other' }], 'AC BC'],
  ['a collection that is read', [{ collectionNames: ['ab'] }], 'AB'],
  ['a blind write', [{ collectionNames: ['c'], noPrivateReads: true }], 'AB AC BC'],
  ["a collection's own policy", [{ collectionNames: ['own'] }], 'A'],
  ['that and a public write', [{}, { collectionNames: ['own'], noPrivateReads: true }], 'AB AC'],
  ['an implicit collection', [{ collectionNames: ['_implicit_org_B'] }], 'B'],
  ['no public writes, which changes nothing', [{ noPublicWrites: true }], 'AB AC BC'],
  ["a key's policy", [{ keyPolicies }], 'AB BC'],
  ["a key's policy alone", [{ keyPolicies, disregardNamespacePolicy: true }], 'B'],
  ['thousands of keys of one policy', [{ keyPolicies: Array(5000).fill(keyPolicies[0]) }], 'AB BC'],
])('layouts for %s', async (_, calls, expected) => {
  expect(await plan(calls)).toBe(expected);
});

test.each([
  [{ name: 'absent' }, 'No metadata was found for chaincode absent in channel mychannel'],
  [{ collectionNames: ['x'] }, "collection x doesn't exist in collection config for chaincode"],
  [{ collectionNames: ['_implicit_org_Z'] }, "no org found in channel with MSPID 'Z'"],
  [{ disregardNamespacePolicy: true }, "requested to disregard chaincode assets's policy"],
  [{ keyPolicies: [{ rule: { signedBy: 3 } }] }, 'a rule names no principal'],
  [
    { keyPolicies: [{ rule: { nOutOf: { n: 0 } } }], disregardNamespacePolicy: true },
    'it asks for no signature',
  ],
  [{ collectionNames: Array(1000).fill('ab') }, 'over 1000 chaincodes and collections'],
])('an interest is refused: %#', async (call, message) => {
  await expect(plan([call])).rejects.toThrow(message);
});

test('a key policy too deep to encode is refused', async () => {
  const asked = interest({ keyPolicies });
  const [policy] = asked.chaincodes[0].keyPolicies;
  for (let depth = 0; depth < 100_000; depth++)
    policy.rule = { nOutOf: { n: 1, rules: [policy.rule] } };
  await expect(new Layouts().plan(channelWithChaincode(), [a], asked)).rejects.toThrow('too deep');
});

describe('without a layout', () => {
  test('the error has the policy, and what each organisation lacks', async () => {
    await expect(plan([{ collectionNames: ['ab'] }], [a, c])).rejects.toThrow(
      'no peer combination can satisfy the endorsement policy: ' +
        "chaincode assets requires OutOf(2, OR('A.peer'), OR('B.peer'), OR('C.peer')); " +
        'B has no live peer on the channel; ' +
        'C:7051 (C) is ruled out: it is not a member of collection ab; that leaves only A:7051',
    );
  });

  test('a missing chaincode is told from an old one', async () => {
    const stale = { ...c, chaincodes: [{ name: 'assets', version: '0' }] };
    await expect(plan([{}], [a, { ...b, chaincodes: [] }, stale])).rejects.toThrow(
      /^required chaincodes are not installed on sufficient peers: .*\(B\) is ruled out: chaincode assets is not installed.*\(C\) is ruled out: it has chaincode assets at sequence 0, not 1/,
    );
  });

  test('a 1.x version is not called a sequence', async () => {
    const announcing = (peer, name, version) => ({ ...peer, chaincodes: [{ name, version }] });
    await expect(plan([{ name: 'old' }], [a, announcing(b, 'old', '1')])).rejects.toThrow(
      /version 2 of chaincode old is not installed on it.*chaincode old at version 1, not 2/,
    );
    await expect(plan([{}], [a, announcing(b, 'assets', '1.0')])).rejects.toThrow(
      'it has chaincode assets at version 1.0, not at sequence 1',
    );
  });

  test('a peer of the wrong role is named', async () => {
    await expect(
      plan([{ keyPolicies: [parsePolicy("OR('A.admin')")], disregardNamespacePolicy: true }]),
    ).rejects.toThrow(
      /\(A\) is ruled out: it is not 'A.admin'.*\(B\) is ruled out: the policy does not name its/,
    );
  });

  test('an internal endpoint serves the gateway, and is never shown to a client', async () => {
    const hidden = { ...b, externalEndpoint: '', endpoint: 'secret:7051' };
    expect(await plan([{}], [a, hidden])).toBe('AB');
    const { message } = await plan([{}], [a, hidden], new Layouts('client')).catch((it) => it);
    expect(message).toContain('a peer of B is ruled out: it has no external endpoint');
    expect(message).not.toContain('secret');
  });
});

test('a plan is kept until the peers, the definitions or the configuration change', async () => {
  const [channel, layouts] = [channelWithChaincode(), new Layouts()];
  const ask = (peers = [a, b, c]) => layouts.plan(channel, peers, interest({}));
  const [first, concurrent] = await Promise.all([ask(), ask()]);
  expect(concurrent.layouts).toBe(first.layouts);
  const { reads } = channel.ledger.state;
  channel.announce('assets');
  const again = await ask([{ ...a, height: 9n }, b, c]);
  expect(again.layouts).toBe(first.layouts);
  expect(again.groups[0][0].height).toBe(9n);
  expect(written(await ask([a, b, { ...c, chaincodes: [] }]))).toBe('AB');
  expect(channel.ledger.state.reads).toBe(reads);

  channel.config = createChannel({ orgs: orgs.slice(1) }).config;
  expect(written(await ask())).toBe('BC');
  channel.define('assets', { policy: "OR('C.peer')" });
  expect(written(await ask())).toBe('C');
});

test('peers as an earlier configuration read them do not decide later plans', async () => {
  const [channel, layouts] = [channelWithChaincode(), new Layouts()];
  const [org] = orgs;
  const revoking = { ...org, mspConfig: org.mspConfigWith({ revoked: [org.peer] }) };
  channel.config = createChannel({ orgs: [revoking, ...orgs.slice(1)] }).config;
  const current = { ...a, identity: channel.config.msps.deserialize(org.peer.serialized) };
  await layouts.plan(channel, [a, b, c], interest({}));
  expect(written(await layouts.plan(channel, [current, b, c], interest({})))).toBe('BC');
});

test('eligible peers have the chaincode and belong to the collections', async () => {
  const peers = [a, { ...b, chaincodes: [] }, c];
  const asked = interest({ collectionNames: ['ab'] });
  const found = await new Layouts().eligible(channelWithChaincode(), peers, asked);
  expect(found.peers).toEqual([a]);
  expect(found.ruledOut).toMatch(/\(B\) .* not installed.*\(C\) .* not a member of collection ab/);
});
