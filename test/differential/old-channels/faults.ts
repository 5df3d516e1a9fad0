// Every way in which Fabric finds a deployment wrong, and some that it lets pass.
import { parsePolicy } from '../../../src/policy/language.js';
import { EMPTY } from '../../../src/wire/bytes.js';
import { ChaincodeDeploymentSpec } from '../../../src/wire/pb/lscc.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import { applicationPolicy, keyPolicy, put } from '../../support/transactions.js';
import { randomRewrite } from '../encodings.js';
import { isScratch } from './deployed.js';
import { collection, type Deployment, type Scene } from './lscc.js';

type Fault = (it: Deployment, scene: Scene) => unknown;

const GARBAGE = Buffer.of(0xff, 0xff, 0xff);
const NAMES = [
  '',
  'a b',
  '-a',
  'a-',
  'a--b',
  'a_b-C9',
  'a.b',
  'é',
  'a\n',
  '_lifecycle',
  'lscc',
  'qscc',
  'cscc',
  'escc',
  'vscc',
  'LSCC',
];
const VERSIONS = ['', 'a b', '1.0+x_Y-z', '1/2', 'é', '1\n', '.'];
const COLLECTION_NAMES = ['', 'a b', '_a', '-', 'a~b', 'é', 'a\n', '_implicit_org_Org9MSP'];
const MEMBER_POLICIES = [
  "AND('Org1MSP.member', 'Org2MSP.member')",
  "OR('Org1MSP.member', AND('Org2MSP.member', 'Org3MSP.member'))",
  "OR('Org1MSP.admin', OR('NobodyMSP.member'))",
  "OutOf(0, 'Org1MSP.member')",
];

const withCollection = (it: Deployment, ...more: Deployment['collections']) =>
  (it.collections = [...(it.collections ?? []), ...more]);
const withNamespaces = (it: Deployment, more: object) =>
  (it.alter.namespaces = (namespaces) => ({ ...namespaces, ...more }));

const OF_THE_CALL: Record<string, Fault> = {
  'the other function': (it) => (it.action = it.action === 'deploy' ? 'upgrade' : 'deploy'),
  'another function': (it, { random }) =>
    (it.action = random.pick(['install', 'getid', 'Deploy', ''])),
  'fewer arguments': (it, { random }) =>
    (it.alter.args = (args) => args.slice(0, random.between(0, 6))),
  'an empty argument more': (it) => (it.alter.args = (args) => [...args, EMPTY]),
  'two arguments more': (it) => (it.alter.args = (args) => [...args, EMPTY, EMPTY]),
  'another channel as an argument': (it) => (it.alter.args = (args) => args.with(1, 'other')),
  'a broken proposal': (it) => (it.alter.proposal = () => GARBAGE),
  'a broken invocation': (it) => (it.alter.input = () => GARBAGE),
  'a hollow invocation': (it, { random }) =>
    (it.alter.invocation = () => random.pick([{}, { chaincodeSpec: {} }])),
  'a broken deployment spec': (it) => (it.alter.spec = () => GARBAGE),
  'a hollow deployment spec': (it, { random }) =>
    (it.alter.spec = () =>
      ChaincodeDeploymentSpec.encode(random.pick([{}, { chaincodeSpec: { type: 1 } }]))),
  'a deployment spec encoded oddly': (it, { random }) =>
    (it.alter.spec = randomRewrite(random, true).apply),
  'an unknown language': (it, { random }) => (it.type = random.pick([0, 5, -1])),
  'an odd name': (it, { random }) =>
    Object.assign(it, {
      action: 'deploy',
      name: random.pick(NAMES),
      init: {},
      collections: undefined,
    }),
  'an odd version': (it, { random }) => (it.version = random.pick(VERSIONS)),
  'the same version': (it, { deployed }) => (it.version = deployed.versionOf(it.name) ?? '1'),
};

const OF_THE_WRITES: Record<string, Fault> = {
  'nothing of lscc': (it) => (it.alter.namespaces = () => ({ [it.name]: it.init })),
  'no write': (it) => (it.alter.writes = () => []),
  'another key': (it) => (it.alter.writes = (all) => all.with(0, { ...all[0], key: 'other' })),
  'writes reversed': (it) => (it.alter.writes = (all) => all.toReversed()),
  'a write more': (it) => (it.alter.writes = (all) => [...all, { ...all[0], key: 'other' }]),
  'a broken record': (it) => (it.alter.data = () => GARBAGE),
  'an empty record': (it) => (it.alter.data = () => EMPTY),
  'a record encoded oddly': (it, { random }) => (it.alter.data = randomRewrite(random, true).apply),
  'a record of another name': (it) => (it.data.name = 'other'),
  'a record of another version': (it) => (it.data.version = 'other'),
  'no validation plugin': (it) => (it.data.vscc = ''),
  'no endorsement policy': (it) => (it.data.policy = EMPTY),
  'a broken endorsement policy': (it) => (it.data.policy = GARBAGE),
  'a write to another chaincode': (it) => withNamespaces(it, { other: put('a') }),
  'a read of another chaincode': (it) => withNamespaces(it, { other: { reads: [{ key: 'a' }] } }),
  'metadata for another chaincode': (it) =>
    withNamespaces(it, { other: { metadataWrites: [{ key: 'a', entries: [] }] } }),
  'a write to a system chaincode': (it, { random }) =>
    withNamespaces(it, { [random.pick(['escc', 'cscc', 'qscc'])]: put('a') }),
  'a policy for its own record': (it) =>
    (it.alter.namespaces = ({ lscc, ...others }) => {
      const metadataWrites = [{ key: it.name, entries: keyPolicy("OR('Org2MSP.peer')") }];
      return { ...others, lscc: { ...lscc, metadataWrites } };
    }),
};

const OF_THE_INSTANTIATION_POLICY: Record<string, Fault> = {
  'no instantiation policy': (it) => (it.data.instantiationPolicy = EMPTY),
  'a broken instantiation policy': (it) => (it.data.instantiationPolicy = GARBAGE),
  'another instantiation policy': (it, { policies }) =>
    (it.data.instantiationPolicy = SignaturePolicyEnvelope.encode(policies.any())),
  'an instantiation policy of one admin': (it, { random, cast }) =>
    (it.data.instantiationPolicy = SignaturePolicyEnvelope.encode(
      parsePolicy(`OR('${random.pick(cast.orgs).mspId}.admin')`),
    )),
  'created by a client': (it, { random, cast }) => (it.creator = random.pick(cast.orgs).client),
  'created by an admin by OU': (it, { random, cast }) =>
    (it.creator = random.pick(cast.orgs).admin),
};

const OF_THE_COLLECTIONS: Record<string, Fault> = {
  'broken collections': (it) => (it.alter.collections = () => GARBAGE),
  'collections only as an argument': (it) => (it.alter.writes = (all) => all.slice(0, 1)),
  'collections only as a write': (it) => (it.alter.args = (args) => args.slice(0, 6)),
  'collections under another key': (it) =>
    (it.alter.writes = ([first, ...rest]) => [
      first,
      ...rest.map((write) => ({ ...write, key: 'a~collection' })),
    ]),
  // If it is accepted, Fabric panics at that chaincode's upgrade. So it gets a name of its own.
  'a collection of an unknown kind': (it, { random }) => {
    Object.assign(it, { action: 'deploy', name: `once${random.between(1, 1e9)}`, init: {} });
    withCollection(it, undefined);
  },
  'a collection twice': (it) => withCollection(it, collection('spare'), collection('spare')),
  'an odd collection name': (it, { random }) =>
    withCollection(it, collection(random.pick(COLLECTION_NAMES))),
  'odd peer counts': (it, { random }) => {
    const [requiredPeerCount, maximumPeerCount] = [random.between(-1, 2), random.between(-1, 2)];
    withCollection(it, collection('counted', { requiredPeerCount, maximumPeerCount }));
  },
  'an odd membership': (it, { random }) =>
    withCollection(
      it,
      collection('odd', { memberOrgsPolicy: applicationPolicy(random.pick(MEMBER_POLICIES)) }),
    ),
  'a collection dropped': (it) => it.collections?.length > 1 && it.collections.shift(),
  'another lifetime': (it) =>
    (it.collections = it.collections?.map((one) =>
      one?.name === 'spare' ? { ...one, blockToLive: 7n } : one,
    )),
};

/** These can take a chaincode's collections away. */
const OF_SCRATCH_CHAINCODES: Record<string, Fault> = {
  'an empty list of collections': (it) => (it.collections = []),
  'collections deleted without an argument': (it) => {
    it.collections = [];
    it.alter.args = (args) => args.slice(0, 6);
  },
  'its record marked as deleted': (it) =>
    (it.alter.writes = (all) => all.with(0, { ...all[0], isDelete: true })),
};

const FAULTS = {
  ...OF_THE_CALL,
  ...OF_THE_WRITES,
  ...OF_THE_INSTANTIATION_POLICY,
  ...OF_THE_COLLECTIONS,
};

/** Changes the deployment, and says how. */
export function spoil(deployment: Deployment, scene: Scene): string {
  const faults = isScratch(deployment.name) ? { ...FAULTS, ...OF_SCRATCH_CHAINCODES } : FAULTS;
  // An odd value is one of many, so those faults are drawn more often.
  const odd = Object.entries(faults).filter(([name]) => /\bodd/.test(name));
  const [name, fault] = scene.random.pick([...Object.entries(faults), ...odd, ...odd, ...odd]);
  fault(deployment, scene);
  return name;
}
