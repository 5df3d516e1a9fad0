import type { SimulationResults, Simulator } from '../../ledger/simulator.js';
import { messageOf } from '../../wire/errors.js';
import type { ChaincodeInterest } from '../../wire/pb/peer.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import type { ChaincodeResult, ChaincodeRuntime } from '../chaincode/runtime.js';
import type { PeerChannel } from '../channel.js';
import type { Invocation } from '../invocation.js';
import { DEFAULT_ENDORSEMENT_PLUGIN } from '../lifecycle/agreement.js';
import { readCollectionNames } from '../lifecycle/collections.js';
import { LIFECYCLE_NAMESPACE } from '../lifecycle/definitions.js';
import { LEGACY_NAMESPACE } from '../lifecycle/legacy.js';
import type { EndorsableChaincode, Resolver } from '../lifecycle/resolver.js';
import { chaincodeInterest } from './interest.js';

/** These read blocks and settings rather than state, and so leave no read-write set. */
export const STATELESS_CHAINCODES = ['cscc', 'qscc'];
const SYSTEM_CHAINCODES = [LIFECYCLE_NAMESPACE, LEGACY_NAMESPACE, ...STATELESS_CHAINCODES];
const SYSTEM_DEFINITION = { version: 'syscc', endorsementPlugin: DEFAULT_ENDORSEMENT_PLUGIN };

/** An evaluation's result can never be submitted, so it needs no read-write set or signature. */
export type Purpose = 'endorsement' | 'evaluation';

/** A chaincode gave no response, or what it did could not be recorded. */
export class SimulationFailedError extends Error {
  override readonly name = 'SimulationFailedError';

  constructor(cause: unknown) {
    super(`error in simulation: ${messageOf(cause)}`, { cause });
  }
}

export interface Simulation extends ChaincodeResult {
  readonly version: string;
  readonly endorsementPlugin: string;
  /** Undefined, as is `interest`, in an evaluation or if the call had no simulator. */
  readonly results: SimulationResults | undefined;
  readonly interest: ChaincodeInterest | undefined;
}

export interface SimulationServices {
  readonly definitions: Pick<Resolver, 'resolve'>;
  readonly runtime: Pick<ChaincodeRuntime, 'invoke'>;
}

/** System chaincode has no definition, and checks access to each of its functions itself. */
export function isSystemChaincode(name: string): boolean {
  return SYSTEM_CHAINCODES.includes(name);
}

/** Runs a proposal's chaincode. Whatever happens, the snapshot is released before this settles. */
export async function simulate(
  { definitions, runtime }: SimulationServices,
  proposal: OpenedProposal,
  channel: PeerChannel | undefined,
  purpose: Purpose,
): Promise<Simulation> {
  const stateful = channel && !STATELESS_CHAINCODES.includes(proposal.chaincodeName);
  const simulator = stateful ? openSimulator(channel, proposal.channelHeader.txId) : undefined;
  const invocation = { proposal, channel, simulator };
  try {
    const isSystem = isSystemChaincode(proposal.chaincodeName);
    return await run(
      runtime,
      invocation,
      isSystem ? undefined : await resolve(definitions, invocation),
      purpose,
    );
  } finally {
    await simulator?.close();
  }
}

/** A simulator that knows the channel's collections. It must be closed. */
export function openSimulator(channel: PeerChannel, txId: string): Simulator {
  return channel.ledger.newSimulator({
    txId,
    collectionNames: (namespace, state) => readCollectionNames(state, channel.config, namespace),
  });
}

async function resolve(
  definitions: SimulationServices['definitions'],
  invocation: Invocation,
): Promise<EndorsableChaincode> {
  const { chaincodeName, channelHeader } = invocation.proposal;
  try {
    return await definitions.resolve(invocation, chaincodeName);
  } catch (error) {
    throw new Error(
      `make sure the chaincode ${chaincodeName} has been successfully defined on channel ` +
        `${channelHeader.channelId} and try again: ${messageOf(error)}`,
      { cause: error },
    );
  }
}

async function run(
  runtime: SimulationServices['runtime'],
  invocation: Invocation,
  resolved: EndorsableChaincode | undefined,
  purpose: Purpose,
): Promise<Simulation> {
  const { version, endorsementPlugin } = resolved ?? SYSTEM_DEFINITION;
  const { chaincodeName, input } = invocation.proposal;
  try {
    const { response, event } = await runtime.invoke(invocation, chaincodeName, input, resolved);
    const results = purpose === 'evaluation' ? undefined : await invocation.simulator?.finish();
    // Init cannot write private data itself, but chaincode that it calls could.
    if (results?.privateResults && chaincodeName === LEGACY_NAMESPACE) {
      throw new Error('Private data is forbidden to be used in instantiate');
    }
    return {
      version,
      endorsementPlugin,
      response,
      event,
      results,
      interest: results && chaincodeInterest(results, isSystemChaincode),
    };
  } catch (error) {
    throw new SimulationFailedError(error);
  }
}
