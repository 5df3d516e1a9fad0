// An update before it is submitted: making it, and seeing what it does and whom it still needs.
import { type Approval, approvalsOf, signaturesOf } from '../../channel/approvals.js';
import { computeUpdate } from '../../channel/compute-update.js';
import { ChannelConfig } from '../../channel/config.js';
import { ConfigError, within } from '../../channel/errors.js';
import { previewUpdate } from '../../channel/update.js';
import { MspError } from '../../msp/identity.js';
import { checkMaintenanceRules } from '../../orderer/broadcast/maintenance.js';
import { checkBftSubmission } from '../../orderer/consensus/bft/config/rules.js';
import { checkRaftUpdate } from '../../orderer/consensus/raft/config/rules.js';
import { buildEnvelope, openEnvelope } from '../../wire/envelope.js';
import { Envelope, HeaderType } from '../../wire/pb/common.js';
import { ConfigGroup, ConfigUpdate, ConfigUpdateEnvelope } from '../../wire/pb/config.js';
import type { SignedData, Signer } from '../../wire/signing.js';
import { openUpdate, signConfigUpdate } from '../peer/config-update.js';
import { type Difference, differences } from './difference.js';
import { newHazards } from './hazards.js';
import { legacyCautions } from './legacy/hazards.js';

const REFUSAL = 'nodes would refuse this change';

/** Changes `root`, a copy of the current tree, and returns notes for the operator. */
export type Edit = (root: ConfigGroup, current: ChannelConfig) => string[];

export interface Proposal {
  /** An encoded `CONFIG_UPDATE` envelope that nobody has signed. */
  readonly transaction: Buffer;
  readonly notes: readonly string[];
}

export interface Review {
  readonly next: ChannelConfig;
  readonly differences: readonly Difference[];
  /** What nodes would accept, but is most likely a mistake. */
  readonly hazards: readonly string[];
  /** Warnings that stop only the commands which guide a channel away from Fabric 1.x. */
  readonly cautions: readonly string[];
  /** Who made each signature, or why it does not count. */
  readonly signers: readonly string[];
  readonly approvals: readonly Approval[];
  readonly isApproved: boolean;
}

/** Undefined if the edit changes nothing. */
export function propose(current: ChannelConfig, edit: Edit): Proposal | undefined {
  const { channelId, root, proto } = current;
  const channelGroup = ConfigGroup.create(root);
  const notes = edit(channelGroup, current);
  const next = within(REFUSAL, () => new ChannelConfig(channelId, { ...proto, channelGroup }));
  if (differences(root, next.root).length === 0) return undefined;
  const configUpdate = ConfigUpdate.encode(computeUpdate(channelId, root, channelGroup));
  const data = ConfigUpdateEnvelope.encode({ configUpdate });
  const envelope = buildEnvelope({ type: HeaderType.CONFIG_UPDATE, channelId }, data);
  return { transaction: Envelope.encode(envelope), notes };
}

/** Applies an update as nodes would if it had every signature. Throws `ConfigError` as they do. */
export function review(current: ChannelConfig, transaction: Buffer): Review {
  const { update } = openUpdate(transaction);
  return within(REFUSAL, () => {
    const next = previewUpdate(current, ConfigUpdate.decode(update.configUpdate));
    checkAsNodes(current, next, transaction);
    const approvals = approvalsOf(current, update);
    return {
      next,
      differences: differences(current.root, next.root),
      hazards: newHazards(current, next),
      cautions: legacyCautions(current, next),
      signers: signaturesOf(update).map((it) => describeSigner(current, it)),
      approvals,
      isApproved: approvals.every(({ verdict }) => verdict.satisfied),
    };
  });
}

/** Adds the signature of each signer that has not signed yet. */
export function signedBy(transaction: Buffer, signers: readonly Signer[]): Buffer {
  return signers.reduce((signed, signer) => {
    const hasSigned = signaturesOf(openUpdate(signed).update).some(({ identity }) =>
      identity.equals(signer.serialized),
    );
    return hasSigned ? signed : signConfigUpdate(signed, signer);
  }, transaction);
}

function checkAsNodes(current: ChannelConfig, next: ChannelConfig, transaction: Buffer): void {
  checkMaintenanceRules(current, next, openEnvelope(Envelope.decode(transaction)));
  const [from, to] = [current, next].map(({ orderer }) => orderer?.consensusType);
  if (from !== to && to !== 'etcdraft' && to !== 'BFT') {
    throw new ConfigError(`a channel can migrate to etcdraft or BFT, but not to ${to}`);
  }
  checkRaftUpdate(current, next);
  checkBftSubmission(current, next);
  if (next.application) next.requirePeerSupport();
}

function describeSigner({ msps }: ChannelConfig, signed: SignedData): string {
  try {
    const identity = msps.deserialize(signed.identity);
    const name = `${identity.name} of ${identity.mspId}`;
    const holds = identity.verify(signed.data, signed.signature);
    return holds ? name : `${name}, whose signature does not verify and is ignored`;
  } catch (error) {
    if (!(error instanceof MspError)) throw error;
    return `someone who is ignored: ${error.message}`;
  }
}
