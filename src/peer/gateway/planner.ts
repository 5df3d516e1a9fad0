import type { ChannelConfig } from '../../channel/config.js';
import { MspError } from '../../msp/identity.js';
import type { Policy } from '../../policy/policy.js';
import { Status, StatusError } from '../../runtime/grpc/status.js';
import { ChaincodeCall, type ChaincodeInterest, type Endorsement } from '../../wire/pb/peer.js';
import { SignaturePolicyEnvelope } from '../../wire/pb/policies.js';
import type { PeerChannel } from '../channel.js';
import { Rulebook } from '../commit/rulebook.js';
import { LIFECYCLE_NAMESPACE } from '../lifecycle/definitions.js';

export const NO_PLAN =
  'no combination of peers can be derived which satisfy the endorsement policy';
const ALONE = 'this gateway endorses only on its own peer';

/**
 * Chooses endorsers. The only candidate is this peer, so choosing comes down to refusing what it
 * cannot serve alone, in place of preparing a transaction that would be invalid.
 */
export class Planner {
  readonly #rulebooks = new WeakMap<PeerChannel, Rulebook>();

  constructor(private readonly mspId: string) {}

  /** An evaluation needs any one of the organisations, if the client names some. */
  requireEvaluator(organizations: readonly string[], channelId: string, chaincode: string): void {
    if (organizations.length === 0 || organizations.includes(this.mspId)) return;
    throw noEvaluator(channelId, chaincode, `${ALONE}, which belongs to ${this.mspId}`);
  }

  /** An endorsement needs each of the organisations that the client names. */
  requireEndorsers(organizations: readonly string[]): void {
    const missing = organizations.filter((mspId) => mspId !== this.mspId);
    if (missing.length === 0) return;
    throw new StatusError(
      Status.UNAVAILABLE,
      `failed to find any endorsing peers for org(s): ${missing.join(', ')}; ${ALONE}, which belongs to ${this.mspId}`,
    );
  }

  /** Holds this peer's endorsement against the policies of what its simulation touched. */
  async requireSufficient(
    channel: PeerChannel,
    chaincode: string,
    interest: ChaincodeInterest | undefined,
    endorsement: Endorsement,
  ): Promise<void> {
    const rulebook = this.#rulebookOf(channel);
    for (const call of callsOf(chaincode, interest)) {
      for (const [subject, policy] of await policiesOf(call, rulebook)) {
        const reason = shortfall(policy, endorsement, channel.config);
        if (reason === undefined) continue;
        throw noPlan(
          `${ALONE}, and ${this.mspId} alone does not satisfy the policy of ${subject}: ${reason}`,
        );
      }
    }
  }

  #rulebookOf(channel: PeerChannel): Rulebook {
    const known = this.#rulebooks.get(channel);
    if (known) return known;
    const rulebook = new Rulebook(channel.ledger.state, channel.config);
    this.#rulebooks.set(channel, rulebook);
    const unsubscribe = channel.onCommit(({ configChanged, writtenNamespaces }) => {
      if (!configChanged && !writtenNamespaces.has(LIFECYCLE_NAMESPACE)) return;
      this.#rulebooks.delete(channel);
      unsubscribe();
    });
    return rulebook;
  }
}

export function noEvaluator(channelId: string, chaincode: string, reason: string): StatusError {
  return new StatusError(
    Status.FAILED_PRECONDITION,
    `no peers available to evaluate chaincode ${chaincode} in channel ${channelId}: ${reason}`,
  );
}

function noPlan(reason: string): StatusError {
  return new StatusError(Status.FAILED_PRECONDITION, `${NO_PLAN}: ${reason}`);
}

/**
 * The invoked chaincode's policy applies even if it touched no state. The lifecycle is exempt: an
 * approval needs only its own organisation, and the interest does not tell one from a commit.
 */
function callsOf(chaincode: string, interest: ChaincodeInterest | undefined): ChaincodeCall[] {
  const calls = interest?.chaincodes ?? [];
  if (chaincode === LIFECYCLE_NAMESPACE || calls.some(({ name }) => name === chaincode))
    return calls;
  return [...calls, { ...ChaincodeCall.create(), name: chaincode }];
}

/** A call that names a collection does not tell whether its keys have policies of their own. */
async function policiesOf(call: ChaincodeCall, rulebook: Rulebook): Promise<[string, Policy][]> {
  const policies = call.keyPolicies.map((policy): [string, Policy] => [
    `a key of chaincode ${call.name}`,
    rulebook.forKey(SignaturePolicyEnvelope.encode(policy)),
  ]);
  if (call.disregardNamespacePolicy || call.collectionNames.length > 0) return policies;
  const policy = await rulebook.forNamespace(call.name);
  if ('refusal' in policy) throw noPlan(policy.refusal);
  return [...policies, [`chaincode ${call.name}`, policy]];
}

function shortfall(
  policy: Policy,
  { endorser }: Endorsement,
  config: ChannelConfig,
): string | undefined {
  try {
    const verdict = policy.evaluate([config.msps.deserialize(endorser)]);
    return verdict.satisfied ? undefined : verdict.explain();
  } catch (error) {
    if (error instanceof MspError)
      return `this peer is not a member of the channel: ${error.message}`;
    throw error;
  }
}
