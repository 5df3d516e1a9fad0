import type { ChannelConfig } from '../../channel/config.js';
import type { Simulator } from '../../ledger/simulator.js';
import type { Init } from '../../wire/codec.js';
import type * as Messages from '../../wire/pb/lifecycle.js';
import { ApplicationPolicy, CollectionConfigPackage } from '../../wire/pb/peer.js';
import { approvalMismatches, firstDifference, OwnApprovals, type Approval } from './approvals.js';
import { applicationMspIds } from './collections.js';
import {
  DEFINITION,
  LIFECYCLE_NAMESPACE,
  publicKeys,
  readDefinition,
  readDefinitions,
  readSequence,
  type ChaincodeDefinition,
} from './definitions.js';
import { LifecycleError, NamespaceNotDefinedError, refusedAs } from './errors.js';
import { checkDefinition } from './input-checks.js';
import { writeRecord } from './records.js';
import { DEFAULT_VALIDATION_PLUGIN } from './validation-info.js';

export const DEFAULT_ENDORSEMENT_PLUGIN = 'escc';
const DEFAULT_POLICY = '/Channel/Application/Endorsement';

/** The fields that the arguments of approving, checking and committing share. */
type DefinitionArgs = Messages.CommitChaincodeDefinitionArgs;

/**
 * How organisations agree on a definition: the functions of `_lifecycle` that act on a channel,
 * within one simulation. A refusal is a LifecycleError.
 */
export class Agreement {
  private readonly own: OwnApprovals;

  constructor(
    private readonly simulator: Simulator,
    private readonly config: ChannelConfig,
    private readonly mspId: string,
  ) {
    this.own = new OwnApprovals(simulator, mspId);
  }

  async approve(args: Messages.ApproveChaincodeDefinitionForMyOrgArgs): Promise<void> {
    const { name, sequence } = args;
    await this.check(args);
    const current = await readSequence(this.simulator, name);
    checkApprovable(sequence, current);
    const approval: Approval = {
      ...this.withDefaults(args),
      collections: { config: args.collections?.config ?? [] },
      name,
      packageId: args.source?.localPackage?.packageId ?? '',
    };
    if (sequence === current) await this.checkEqualsCommitted(approval);
    if (await this.own.includes(approval)) {
      throw new LifecycleError(
        sequence === current
          ? `${redefinition(approval)}: this organisation has already approved exactly this`
          : `attempted to redefine uncommitted sequence (${sequence}) for namespace ${name} ` +
              'with unchanged content',
      );
    }
    await this.own.put(approval);
  }

  async checkReadiness(args: DefinitionArgs): Promise<Init<Messages.CheckCommitReadinessResult>> {
    const differences = await this.mismatches(args.name, await this.nextDefinition(args));
    const mismatched = [...differences].filter(([, items]) => items.length > 0);
    return {
      approvals: approvalsOf(differences),
      mismatches: new Map(mismatched.map(([mspId, items]) => [mspId, { items }])),
    };
  }

  /** Each peer vouches for its own organisation. Validation then counts their endorsements. */
  async commit(args: DefinitionArgs): Promise<void> {
    const { simulator, mspId } = this;
    await this.check(args);
    if (!applicationMspIds(this.config).includes(mspId)) {
      throw new LifecycleError(`this peer's org (${mspId}) is not a member of the channel`);
    }
    const definition = await this.nextDefinition(args);
    const own = (await this.mismatches(args.name, definition)).get(mspId) ?? [];
    const write = (key: string, value: Buffer): void => {
      simulator.putState(LIFECYCLE_NAMESPACE, key, value);
    };
    await writeRecord({ read: publicKeys(simulator), write }, DEFINITION, args.name, definition);
    if (own.length === 0) return;
    const reason = own.includes('ChaincodeParameters')
      ? `it has approved nothing for sequence ${args.sequence}`
      : `its approval differs in ${own.join(', ')}`;
    throw new LifecycleError(
      `chaincode definition not agreed to by this org (${mspId}): ${reason}`,
    );
  }

  /** Without a sequence, the pending approval if there is one, or else the committed one's. */
  async queryApproval({
    name,
    sequence,
  }: Messages.QueryApprovedChaincodeDefinitionArgs): Promise<
    Init<Messages.QueryApprovedChaincodeDefinitionResult>
  > {
    if (sequence === 0n) {
      sequence = await readSequence(this.simulator, name);
      if (await this.own.has(name, sequence + 1n)) sequence++;
    }
    const approval = await this.own.get(name, sequence);
    if (approval) return { ...approval, source: sourceOf(approval) };
    throw new LifecycleError(
      `could not fetch approved chaincode definition (name: '${name}', sequence: '${sequence}') ` +
        `on channel '${this.config.channelId}'`,
    );
  }

  async queryApprovals(): Promise<Init<Messages.QueryApprovedChaincodeDefinitionsResult>> {
    const approvals = await this.own.list();
    return {
      approvedChaincodeDefinitions: approvals.map((it) => ({ ...it, source: sourceOf(it) })),
    };
  }

  async queryDefinition(name: string): Promise<Init<Messages.QueryChaincodeDefinitionResult>> {
    const definition = await readDefinition(this.simulator, name);
    if (!definition) throw new NamespaceNotDefinedError(name);
    return { ...definition, approvals: approvalsOf(await this.mismatches(name, definition)) };
  }

  async queryDefinitions(): Promise<Init<Messages.QueryChaincodeDefinitionsResult>> {
    const definitions = [...(await readDefinitions(this.simulator))];
    return { chaincodeDefinitions: definitions.map(([name, it]) => ({ ...it, name })) };
  }

  private check(args: DefinitionArgs): Promise<void> {
    return refusedAs('error validating chaincode definition', () =>
      checkDefinition(this.simulator, this.config, args),
    );
  }

  /** An organisation may approve the committed sequence late, or change its package, but no more. */
  private async checkEqualsCommitted(approval: Approval): Promise<void> {
    const committed = await readDefinition(this.simulator, approval.name);
    if (!committed) {
      throw new LifecycleError(
        `missing metadata for currently committed sequence number (${approval.sequence})`,
      );
    }
    const difference = firstDifference(committed, approval);
    if (difference === undefined) return;
    throw new LifecycleError(`${redefinition(approval)} with different parameters: ${difference}`);
  }

  private async nextDefinition(args: DefinitionArgs): Promise<ChaincodeDefinition> {
    const next = (await readSequence(this.simulator, args.name)) + 1n;
    if (args.sequence === next) return this.withDefaults(args);
    throw new LifecycleError(
      `requested sequence is ${args.sequence}, but new definition must be sequence ${next}`,
    );
  }

  private withDefaults(args: DefinitionArgs): ChaincodeDefinition {
    const { sequence, version, initRequired, validationParameter } = args;
    return {
      sequence,
      version,
      initRequired,
      endorsementPlugin: args.endorsementPlugin || DEFAULT_ENDORSEMENT_PLUGIN,
      validationPlugin: args.validationPlugin || DEFAULT_VALIDATION_PLUGIN,
      validationParameter:
        validationParameter.length > 0 ? validationParameter : this.defaultPolicy(),
      collections: args.collections ?? CollectionConfigPackage.create(),
    };
  }

  private defaultPolicy(): Buffer {
    if (this.config.policy(DEFAULT_POLICY)) {
      return ApplicationPolicy.encode({ channelConfigPolicyReference: DEFAULT_POLICY });
    }
    const { channelId } = this.config;
    throw new LifecycleError(
      `could not set defaults for chaincode definition in channel ${channelId}: policy ` +
        `'${DEFAULT_POLICY}' must be defined for channel '${channelId}' before chaincode ` +
        'operations can be attempted, unless the definition has an endorsement policy of its own',
    );
  }

  /** For each organisation on the channel, the fields in which its approval differs. */
  private async mismatches(
    name: string,
    definition: ChaincodeDefinition,
  ): Promise<Map<string, string[]>> {
    const differences = new Map<string, string[]>();
    for (const mspId of applicationMspIds(this.config)) {
      differences.set(mspId, await approvalMismatches(this.simulator, mspId, name, definition));
    }
    return differences;
  }
}

function checkApprovable(requested: bigint, current: bigint): void {
  if (requested === 0n && current === 0n) {
    throw new LifecycleError('requested sequence is 0, but first definable sequence number is 1');
  }
  if (requested < current) {
    throw new LifecycleError(
      `currently defined sequence ${current} is larger than requested sequence ${requested}`,
    );
  }
  if (requested > current + 1n) {
    throw new LifecycleError(
      `requested sequence ${requested} is larger than the next available sequence number ${current + 1n}`,
    );
  }
}

function redefinition({ name, sequence }: Approval): string {
  return `attempted to redefine the current committed sequence (${sequence}) for namespace ${name}`;
}

function approvalsOf(differences: ReadonlyMap<string, string[]>): Map<string, boolean> {
  return new Map([...differences].map(([mspId, fields]) => [mspId, fields.length === 0]));
}

function sourceOf({ packageId }: Approval): Init<Messages.ChaincodeSource> {
  return packageId === '' ? { unavailable: {} } : { localPackage: { packageId } };
}
