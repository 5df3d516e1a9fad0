import { describe, expect, test } from 'vitest';
import { APPLICATION_POLICIES } from '../../../src/admin/configtx/standard-policies.js';
import type { StateReader } from '../../../src/ledger/state/reader.js';
import { readCollection, readCollectionNames } from '../../../src/peer/lifecycle/collections.js';
import { DEFINITION, type ChaincodeDefinition } from '../../../src/peer/lifecycle/definitions.js';
import { CorruptDefinitionError } from '../../../src/peer/lifecycle/errors.js';
import { writeRecord } from '../../../src/peer/lifecycle/records.js';
import {
  collectionValidation,
  namespaceValidation,
} from '../../../src/peer/lifecycle/validation-info.js';
import { parsePolicy } from '../../../src/policy/language.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { StateData, StateMetadata } from '../../../src/wire/pb/lifecycle.js';
import {
  ApplicationPolicy,
  ChaincodeData,
  CollectionConfigPackage,
} from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import { createChannel, organizationProfile } from '../../support/channel.js';
import { createOrganization } from '../../support/organizations.js';

const orgs = ['Org2MSP', 'Org3MSP', 'Org1MSP'].map((id) => createOrganization(id));
const { config } = createChannel({ orgs });
const without = <T extends object>(policies: T, name: string) =>
  Object.fromEntries(Object.entries(policies).filter(([key]) => key !== name)) as T;

const reference = (path: string) =>
  ApplicationPolicy.encode({ channelConfigPolicyReference: path });
const signature = (text: string) =>
  ApplicationPolicy.encode({ signaturePolicy: parsePolicy(text) });
const CHAINCODE_POLICY = signature("OR('Org1MSP.peer')");
const COLLECTIONS = CollectionConfigPackage.create({
  config: [
    { staticCollectionConfig: { name: 'plain', blockToLive: 7n } },
    {
      staticCollectionConfig: {
        name: 'guarded',
        endorsementPolicy: { channelConfigPolicyReference: 'Admins' },
      },
    },
  ],
});

function memoryState() {
  const values = new Map<string, Buffer>();
  const state = {
    getState: (namespace: string, key: string) =>
      Promise.resolve(values.get(`${namespace} ${key}`)),
  } as StateReader;
  const store = {
    read: (key: string) => state.getState('_lifecycle', key),
    write(key: string, value: Buffer) {
      if (value.length > 0) values.set(`_lifecycle ${key}`, value);
      else values.delete(`_lifecycle ${key}`);
    },
  };
  const define = (changes: Partial<ChaincodeDefinition> = {}) =>
    writeRecord(store, DEFINITION, 'assets', {
      sequence: 1n,
      version: '1',
      initRequired: false,
      endorsementPlugin: 'escc',
      validationPlugin: 'vscc',
      validationParameter: CHAINCODE_POLICY,
      collections: COLLECTIONS,
      ...changes,
    });
  return { values, state, define };
}

describe('a namespace', () => {
  test('is judged by its definition', async () => {
    const { state, define } = memoryState();
    await define();
    expect(await namespaceValidation(state, config, 'assets')).toEqual({
      plugin: 'vscc',
      policy: CHAINCODE_POLICY,
    });
  });

  test.for([
    [{ validationPlugin: '' }, 'plugin field must be set'],
    [{ validationParameter: EMPTY }, 'policy field must be set'],
    [{ validationPlugin: '', validationParameter: EMPTY }, 'chaincode assets not found'],
  ] as const)('with an incomplete definition is refused (%#)', async ([changes, reason]) => {
    const { state, define } = memoryState();
    await define(changes);
    expect(await namespaceValidation(state, config, 'assets')).toEqual({
      refusal: expect.stringContaining(reason) as string,
    });
  });

  test('without a definition is refused', async () => {
    expect(await namespaceValidation(memoryState().state, config, 'lscc')).toEqual({
      refusal: 'chaincode lscc not found',
    });
  });

  test('of the legacy lifecycle is judged by its signature policy, and has no implicit collections', async () => {
    const { state, values } = memoryState();
    const policy = SignaturePolicyEnvelope.encode(parsePolicy("OR('Org1MSP.peer')"));
    values.set('lscc old', ChaincodeData.encode({ vscc: 'vscc', policy }));
    values.set('lscc old~collection', CollectionConfigPackage.encode(COLLECTIONS));
    expect(await namespaceValidation(state, config, 'old')).toEqual({
      plugin: 'vscc',
      policy: CHAINCODE_POLICY,
    });
    expect(await collectionValidation(state, config, 'old', 'guarded')).toEqual({ policy: EMPTY });
    expect(await readCollectionNames(state, config, 'old')).toEqual(new Set(['plain', 'guarded']));
    expect(await readCollection(state, 'old', '_implicit_org_Org1MSP')).toBeUndefined();
  });

  test.for([
    ['namespaces/metadata/assets', Buffer.of(0xff)],
    ['namespaces/metadata/assets', StateMetadata.encode({ datatype: 'Other' })],
    ['namespaces/fields/assets/Sequence', StateData.encode({ string: '1' })],
    ['namespaces/fields/assets/Collections', StateData.encode({ bytes: Buffer.of(0xff) })],
  ] as const)('with a corrupt %s is a fault, not a verdict', async ([key, value]) => {
    const { state, values, define } = memoryState();
    await define();
    values.set(`_lifecycle ${key}`, value);
    await expect(namespaceValidation(state, config, 'assets')).rejects.toThrow(
      CorruptDefinitionError,
    );
  });

  test('that cannot be read is a fault too', async () => {
    const failure = new Error('input/output error');
    const state = { ...memoryState().state, getState: () => Promise.reject(failure) };
    await expect(namespaceValidation(state, config, 'assets')).rejects.toBe(failure);
  });
});

describe('_lifecycle', () => {
  const { state } = memoryState();

  test("is judged by the channel's LifecycleEndorsement", async () => {
    const policy = reference('/Channel/Application/LifecycleEndorsement');
    expect(await namespaceValidation(state, config, '_lifecycle')).toEqual({
      plugin: 'vscc',
      policy,
    });
  });

  test('falls back on members of most organisations', async () => {
    const policies = without(APPLICATION_POLICIES, 'LifecycleEndorsement');
    const bare = createChannel({ orgs, application: { policies } }).config;
    const policy = signature("OutOf(2, 'Org1MSP.member', 'Org2MSP.member', 'Org3MSP.member')");
    expect(await namespaceValidation(state, bare, '_lifecycle')).toEqual({
      plugin: 'vscc',
      policy,
    });
  });

  test('has implicit collections and no others', async () => {
    expect(
      await collectionValidation(state, config, '_lifecycle', '_implicit_org_Org2MSP'),
    ).toEqual({ policy: reference('/Channel/Application/Org2MSP/Endorsement') });
    expect(await collectionValidation(state, config, '_lifecycle', 'plain')).toEqual({
      refusal: "no such collection 'plain'",
    });
  });
});

describe('a collection', () => {
  test.for([
    ['plain', { policy: CHAINCODE_POLICY }],
    ['guarded', { policy: reference('Admins') }],
    ['other', { refusal: "no such collection 'other'" }],
    ['_implicit_org_OrdererMSP', { refusal: "no org found in channel with MSPID 'OrdererMSP'" }],
  ] as const)('named %s', async ([name, expected]) => {
    const { state, define } = memoryState();
    await define();
    expect(await collectionValidation(state, config, 'assets', name)).toEqual(expected);
  });

  test("that is implicit is judged by its organisation's group, or else by any member", async () => {
    const organizations = orgs
      .map(organizationProfile)
      .map((org, index) =>
        index === 0
          ? { ...org, name: 'Bank' }
          : { ...org, policies: without(org.policies, 'Endorsement') },
      );
    const mixed = createChannel({ orgs, application: { organizations } }).config;
    const policyOf = (mspId: string) =>
      collectionValidation(memoryState().state, mixed, '_lifecycle', `_implicit_org_${mspId}`);
    expect(await policyOf('Org2MSP')).toEqual({
      policy: reference('/Channel/Application/Bank/Endorsement'),
    });
    expect(await policyOf('Org1MSP')).toEqual({ policy: signature("OR('Org1MSP.member')") });
  });

  test('keeps its data as long as its definition says', async () => {
    const { state, define } = memoryState();
    await define();
    expect((await readCollection(state, 'assets', 'plain'))?.blockToLive).toBe(7n);
    expect((await readCollection(state, 'assets', '_implicit_org_Org1MSP'))?.blockToLive).toBe(0n);
    expect(await readCollection(state, 'bonds', '_implicit_org_Org1MSP')).toBeUndefined();
  });
});

test('rewriting a record deletes the fields that its type does not have', async () => {
  const { values, define } = memoryState();
  values.set(
    '_lifecycle namespaces/metadata/assets',
    StateMetadata.encode({ datatype: 'ChaincodeDefinition', fields: ['Extra'] }),
  );
  values.set('_lifecycle namespaces/fields/assets/Extra', StateData.encode({ int64: 1n }));
  await define();
  const fresh = memoryState();
  await fresh.define();
  expect(values).toEqual(fresh.values);
});
