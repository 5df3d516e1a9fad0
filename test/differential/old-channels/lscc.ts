// Transactions that instantiate or upgrade a chaincode, as lscc would endorse them.
import { parsePolicy } from '../../../src/policy/language.js';
import { EMPTY, sha256 } from '../../../src/wire/bytes.js';
import { ChaincodeDeploymentSpec } from '../../../src/wire/pb/lscc.js';
import {
  ChaincodeData,
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  ChaincodeSpecType,
  CollectionConfigPackage,
} from '../../../src/wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../../src/wire/pb/policies.js';
import type { Signer } from '../../../src/wire/signing.js';
import type { Random } from '../../simulation/random.js';
import { applicationPolicy } from '../../support/transactions.js';
import { EXPLICIT } from '../governance.js';
import type { ReadWriteSets } from '../rwsets.js';
import { COLLECTIONS_SUFFIX, type Deployed } from './deployed.js';
import type { Governance, OldCast } from './governance.js';
import type { Policies } from './principals.js';

const { GOLANG, NODE, JAVA, CAR } = ChaincodeSpecType;
const encodedPolicy = (text: string) => SignaturePolicyEnvelope.encode(parsePolicy(text));
const ANY_ADMIN = encodedPolicy("OR('Org1MSP.admin', 'Org2MSP.admin', 'Org3MSP.admin')");
const USUAL_POLICIES = [
  "OR('Org1MSP.member', 'Org2MSP.member', 'Org3MSP.member')",
  "AND('Org1MSP.member', 'Org2MSP.member')",
  "OutOf(2, 'Org1MSP.member', 'Org1MSP.member', 'Org2MSP.peer', 'Org3MSP.member')",
].map(encodedPolicy);

export interface Scene {
  readonly random: Random;
  readonly cast: OldCast;
  readonly governance: Governance;
  readonly deployed: Deployed;
  readonly policies: Policies;
  readonly rwsets: ReadWriteSets;
}

type Layer =
  | 'spec'
  | 'data'
  | 'collections'
  | 'args'
  | 'invocation'
  | 'input'
  | 'proposal'
  | 'writes'
  | 'namespaces';

export interface Deployment {
  action: string;
  name: string;
  version: string;
  type: number;
  creator: Signer;
  /** Laid over the `ChaincodeData` that is written. */
  data: Partial<ChaincodeData>;
  /** `StaticCollectionConfig`s, where undefined is one of an unknown kind. */
  collections?: (object | undefined)[];
  /** What the chaincode's `Init` reads and writes. */
  init: object;
  readonly reads: object[];
  /** Each replaces the part of that name, before the parts around it are built. */
  readonly alter: Partial<Record<Layer, (part) => unknown>>;
}

export const collection = (name: string, changes = {}) => ({
  name,
  memberOrgsPolicy: applicationPolicy("OR('Org1MSP.member', 'Org2MSP.member')"),
  maximumPeerCount: 1,
  blockToLive: name === 'fleeting' ? 3n : 0n,
  ...changes,
});

/** A deployment that the channel will most likely accept. */
export function plannedDeployment(name: string, version: string, scene: Scene): Deployment {
  const { random, cast, governance, deployed, policies, rwsets } = scene;
  const isUpgrade = deployed.versionOf(name) !== undefined;
  const hasCollections = random.chance(governance.allowsCollections(isUpgrade) ? 0.75 : 0.08);
  const names = new Set([
    ...deployed.declaredBy(name),
    ...random.some([...EXPLICIT, 'spare'], 0.7),
  ]);
  // Collections of 1.x have no policy of their own, even if they state one.
  const endorsementPolicy = applicationPolicy("OR('Org4MSP.member')");
  const collections = [...names].map((it) =>
    collection(it, it === 'guarded' && { endorsementPolicy }),
  );
  const policy = random.chance(0.7)
    ? random.pick(USUAL_POLICIES)
    : SignaturePolicyEnvelope.encode(policies.any());
  return {
    action: isUpgrade ? 'upgrade' : 'deploy',
    name,
    version,
    type: random.pick([GOLANG, GOLANG, GOLANG, NODE, JAVA, CAR]),
    creator: random.pick(cast.admins),
    data: {
      escc: 'escc',
      vscc: 'vscc',
      policy,
      id: sha256(version),
      instantiationPolicy: ANY_ADMIN,
    },
    collections: hasCollections ? collections : undefined,
    init: random.chance(0.4) ? rwsets.generate(name) : {},
    reads: random.chance(0.7) ? [rwsets.read('lscc', name)] : [],
    alter: {},
  };
}

/** The fields of its transaction, as `craftTransaction` takes them. */
export function deploymentRecipe(deployment: Deployment) {
  const { action, name, version, type, creator, init, reads, alter } = deployment;
  const part = (layer: Layer, value) => (alter[layer] ? alter[layer](value) : value);
  const chaincodeSpec = { type, chaincodeId: { name, version } };
  const spec = part('spec', ChaincodeDeploymentSpec.encode({ chaincodeSpec }));
  const data = part('data', ChaincodeData.encode({ name, version, ...deployment.data }));
  const config = deployment.collections?.map((it) => ({ staticCollectionConfig: it }));
  const collections = part('collections', config && CollectionConfigPackage.encode({ config }));

  const given = [action, 'mychannel', spec, EMPTY, 'escc', 'vscc', collections];
  const args = part(
    'args',
    given.filter((it) => it !== undefined),
  ).map((it) => Buffer.from(it));
  const invocation = part('invocation', {
    chaincodeSpec: { chaincodeId: { name: 'lscc' }, input: { args } },
  });
  const input = part('input', ChaincodeInvocationSpec.encode(invocation));
  const writes = part('writes', [
    { key: name, value: data },
    ...(collections ? [{ key: name + COLLECTIONS_SUFFIX, value: collections }] : []),
  ]);
  return {
    client: creator,
    chaincode: 'lscc',
    proposal: part('proposal', ChaincodeProposalPayload.encode({ input })),
    namespaces: part('namespaces', { [name]: init, lscc: { reads, writes } }),
  };
}
