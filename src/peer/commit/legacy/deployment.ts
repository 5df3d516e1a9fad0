// What a call of `lscc` must be to commit. One endorsement by any member is all that vouches for
// it, so every peer checks its writes against its arguments.
import type { ApplicationCapabilities } from '../../../channel/capabilities.js';
import type { StateReader } from '../../../ledger/state/reader.js';
import type { Identity } from '../../../msp/identity.js';
import { EMPTY } from '../../../wire/bytes.js';
import type { Codec, Message } from '../../../wire/codec.js';
import { unlessMalformed } from '../../../wire/errors.js';
import type { KVWrite } from '../../../wire/pb/kvrwset.js';
import { ChaincodeDeploymentSpec } from '../../../wire/pb/lscc.js';
import {
  ChaincodeData,
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  ChaincodeSpecType,
  CollectionConfigPackage,
  TxValidationCode as Code,
} from '../../../wire/pb/peer.js';
import type { ReadWriteSet } from '../../../wire/rwset.js';
import { LifecycleError } from '../../lifecycle/errors.js';
import { checkName, checkVersion } from '../../lifecycle/input-checks.js';
import {
  LEGACY_NAMESPACE,
  legacyCollectionsKey,
  readLegacyCollections,
  readLegacyDefinition,
} from '../../lifecycle/legacy.js';
import type { EndorsedAction } from '../authenticate.js';
import type { Action } from '../open.js';
import { Invalid } from '../verdict.js';
import { checkCollections } from './collections.js';
import { BAD_DEPLOYMENT } from './reasons.js';
import { compilePolicy } from './rulebook.js';

/** After the function's name: channel, specification, policy, escc, vscc, and then collections. */
const SPECIFICATION = 1;
const COLLECTIONS = 5;

/** What an instantiation or an upgrade asks for. */
export interface Deployment {
  readonly isUpgrade: boolean;
  readonly type: ChaincodeSpecType;
  readonly name: string;
  readonly version: string;
  /** An encoded `CollectionConfigPackage`. Unlike none, an empty one is checked against the old. */
  readonly collections: Buffer | undefined;
}

export async function judgeDeployment(
  { rwset }: Action,
  { body, creator }: EndorsedAction,
  state: StateReader,
  capabilities: ApplicationCapabilities,
): Promise<Deployment | Invalid> {
  try {
    const deployment = openDeployment(body.proposal, capabilities);
    const { record, others } = openWrites(rwset, deployment);
    const current = await readLegacyDefinition(state, deployment.name);
    checkSuccession(deployment, current);
    await checkCollectionWrites(others, deployment, state, capabilities);
    if (current) checkInstantiator(creator, current);
    if (!current || capabilities.v11Validation) checkInstantiator(creator, record);
    return deployment;
  } catch (error) {
    if (!(error instanceof LifecycleError)) throw error;
    return new Invalid(Code.ENDORSEMENT_POLICY_FAILURE, `${BAD_DEPLOYMENT}: ${error.message}`);
  }
}

function openDeployment(proposal: Buffer, capabilities: ApplicationCapabilities): Deployment {
  const { input } = decode(ChaincodeProposalPayload, proposal, 'its proposal');
  const call = decode(ChaincodeInvocationSpec, input, 'its call');
  const [first, ...args] = call.chaincodeSpec?.input?.args ?? [];
  const action = first?.toString() ?? '';
  if (action !== 'deploy' && action !== 'upgrade') {
    throw new LifecycleError(`it calls the function '${action}' of lscc`);
  }
  const most = capabilities.privateChannelData ? COLLECTIONS + 1 : COLLECTIONS;
  const encoded = args[SPECIFICATION];
  if (!encoded || args.length > most) {
    throw new LifecycleError(`${action} takes 2 to ${most} arguments here, not ${args.length}`);
  }
  const spec = decode(ChaincodeDeploymentSpec, encoded, 'its deployment').chaincodeSpec;
  if (!spec?.chaincodeId) throw new LifecycleError('it names no chaincode');
  const { type } = spec;
  if (type === ChaincodeSpecType.UNDEFINED || !(type in ChaincodeSpecType)) {
    throw new LifecycleError(`the chaincode's type, ${type}, is unknown`);
  }
  const { name, version } = spec.chaincodeId;
  checkName(name);
  checkVersion(version);
  return { isUpgrade: action === 'upgrade', type, name, version, collections: args[COLLECTIONS] };
}

/** The chaincode's record comes first. Besides `lscc`, only its `Init` may have written. */
function openWrites(
  rwset: ReadWriteSet,
  { name, version }: Deployment,
): { record: ChaincodeData; others: KVWrite[] } {
  const own = rwset.find(({ namespace }) => namespace === LEGACY_NAMESPACE);
  const [first, ...others] = own?.rwset.writes ?? [];
  if (first?.key !== name) {
    throw new LifecycleError(`its first write to lscc is not the record of ${name}`);
  }
  const record = decode(ChaincodeData, first.value, `the record of ${name}`);
  if (record.name !== name || record.version !== version) {
    throw new LifecycleError(
      `it asks for ${name}:${version}, but records ${record.name}:${record.version}`,
    );
  }
  const foreign = rwset.find(
    (set) => set !== own && set.namespace !== name && set.rwset.writes.length > 0,
  );
  if (foreign) throw new LifecycleError(`it writes to the namespace ${foreign.namespace}`);
  return { record, others };
}

function checkSuccession(
  { isUpgrade, name, version }: Deployment,
  current: ChaincodeData | undefined,
): void {
  if (current && !isUpgrade) throw new LifecycleError(`chaincode ${name} is already instantiated`);
  if (!current && isUpgrade) throw new LifecycleError(`chaincode ${name} is not instantiated`);
  if (current?.version === version) {
    throw new LifecycleError(`chaincode ${name} is already at version ${version}`);
  }
}

async function checkCollectionWrites(
  [write, ...surplus]: readonly KVWrite[],
  { isUpgrade, name, collections }: Deployment,
  state: StateReader,
  { privateChannelData, v12Validation }: ApplicationCapabilities,
): Promise<void> {
  if (!(isUpgrade ? v12Validation : privateChannelData)) {
    if (write) throw new LifecycleError('below V1_2 it may write only one key to lscc');
    return;
  }
  if (surplus.length > 0 || (write && write.key !== legacyCollectionsKey(name))) {
    throw new LifecycleError(`it writes more to lscc than ${name} and its collections`);
  }
  if (!(write?.value ?? EMPTY).equals(collections ?? EMPTY)) {
    throw new LifecycleError('the collections that it writes are not those of its arguments');
  }
  if (isUpgrade && !collections) return;
  const existing = await readLegacyCollections(state, name);
  if (existing && !isUpgrade) throw new LifecycleError(`chaincode ${name} already has collections`);
  const proposed = decode(CollectionConfigPackage, collections ?? EMPTY, 'its collections');
  if (v12Validation) checkCollections(proposed, existing);
}

/** The creator's signature on the whole transaction has been verified. */
function checkInstantiator(creator: Identity, record: ChaincodeData): void {
  const subject = `the instantiation policy of ${record.name}:${record.version}`;
  if (record.instantiationPolicy.length === 0) throw new LifecycleError(`${subject} is missing`);
  const verdict = compilePolicy(record.instantiationPolicy).evaluate([creator]);
  if (verdict.satisfied) return;
  throw new LifecycleError(`its creator does not meet ${subject}: ${verdict.explain()}`);
}

function decode<T extends Message>(codec: Codec<T>, bytes: Buffer, what: string): T {
  const message = unlessMalformed(() => codec.decode(bytes));
  if (message === undefined) throw new LifecycleError(`${what} cannot be decoded`);
  return message;
}
