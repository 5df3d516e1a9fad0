// Fabric's rules, and a refusal of whatever would stop its orderers or ours. Nothing here depends
// on the clock or on a running cluster, so every consenter judges a proposed update alike.
import type { ChannelConfig } from '../../../../channel/config.js';
import { ConfigError, within } from '../../../../channel/errors.js';
import { BFT, bftQuorum, type OrdererConfig } from '../../../../channel/orderer.js';
import type { Consenter } from '../../../../wire/pb/config.js';
import { ConsensusTypeState } from '../../../../wire/pb/orderer.js';
import { OptionsRotation } from '../../../../wire/pb/smartbft.js';
import { holderOf } from '../../../cluster/certificates.js';
import * as raft from '../../raft/config/metadata.js';
import { consentersOf, describeConsenter, quorumPolicy } from './consenters.js';
import { checkStoredBatch, optionsOf, storedOptionsOf } from './options.js';

/** For a block to join with. Throws `ConfigError`. */
export function checkBftConfig(config: ChannelConfig): void {
  checkRunnable(config);
  // A migration may leave the policy to a later update, though not past the end of maintenance.
  const { consensusState } = config.requireOrdererSupport();
  if (consensusState === ConsensusTypeState.STATE_NORMAL) requireQuorumPolicy(config);
}

/**
 * For an update that a client submits. Fabric lets several consenters change at once, so a vote on
 * a leader's block goes by `checkBftUpdate` alone. Throws `ConfigError`.
 */
export function checkBftSubmission(current: ChannelConfig, next: ChannelConfig): void {
  checkBftUpdate(current, next);
  const [from, to] = [current.requireOrdererSupport(), next.requireOrdererSupport()];
  if (from.consensusType !== BFT || to.consensusType !== BFT) return;
  const changed = changedIds(from.consenters, to.consenters);
  if (changed.length <= 1) return;
  throw new ConfigError(
    'update of more than one consenter at a time is not supported: add, remove or give a new ' +
      `signing key to consenters ${changed.join(', ')} in separate updates`,
  );
}

/** For any update of a BFT channel, and for the one that makes it one. Throws `ConfigError`. */
export function checkBftUpdate(current: ChannelConfig, next: ChannelConfig): void {
  const [from, to] = [current.requireOrdererSupport(), next.requireOrdererSupport()];
  if (to.consensusType !== BFT) return;
  checkRunnable(next);
  if (from.consensusType !== BFT) return checkMigration(from, to);
  requireQuorumPolicy(next);
  // Fabric's followers would vote against the block, and depose each leader that proposed it.
  if (storedOptionsOf(to).leaderRotation === OptionsRotation.ROTATION_ON) {
    throw new ConfigError(
      'leader rotation must be turned off for this version or be unspecified: ' +
        'an update cannot leave LeaderRotation at ROTATION_ON',
    );
  }
}

export function hasQuorumPolicy({ root, orderer }: ChannelConfig): boolean {
  const actual = root.groups.get('Orderer')?.policies.get('BlockValidation')?.policy;
  const expected = quorumPolicy(orderer?.consenters ?? []);
  return actual?.type === expected.type && actual.value.equals(expected.value);
}

/** Throws `ConfigError` unless each has an ID and a key of its own, and readable certificates. */
function checkConsenters(mapping: Pick<OrdererConfig, 'consenters'>): void {
  const owners = new Map<string, Consenter>();
  for (const consenter of consentersOf(mapping)) {
    keyOf(consenter, 'clientTlsCert');
    keyOf(consenter, 'serverTlsCert');
    const key = keyOf(consenter, 'identity');
    const owner = owners.get(key);
    if (owner) {
      throw new ConfigError(
        `${describeConsenter(consenter)} has the signing key of ${describeConsenter(owner)}, ` +
          'which would give one node two votes',
      );
    }
    owners.set(key, consenter);
  }
}

function checkRunnable(config: ChannelConfig): void {
  const orderer = config.requireOrdererSupport();
  if (!config.capabilities.consensusTypeBft) {
    throw new ConfigError('orderer type BFT must be used with V3_0 channel capability');
  }
  within('invalid BFT metadata configuration', () => optionsOf(orderer));
  within('invalid BFT consenter mapping configuration', () => {
    checkConsenters(orderer);
    const members = config.msps.all().map(({ id }) => id);
    const stranger = orderer.consenters.find(({ mspId }) => !members.includes(mspId));
    if (!stranger) return;
    throw new ConfigError(
      `no MSP found for MSP with ID of ${stranger.mspId}, which runs ${describeConsenter(stranger)}`,
    );
  });
}

function requireQuorumPolicy(config: ChannelConfig): void {
  if (hasQuorumPolicy(config)) return;
  const { length } = config.requireOrdererSupport().consenters;
  throw new ConfigError(
    `block validation policy should be a signature policy that asks for ${bftQuorum(length)} of ` +
      `the ${length} consenters' identities, in the order of the mapping: configtxgen and the ` +
      'consenter verbs of "ledgerd channel config" write it',
  );
}

/** The nodes that hold the ledger under Raft are the ones that go on under BFT. */
function checkMigration(from: OrdererConfig, to: OrdererConfig): void {
  within('invalid BFT metadata configuration', () => checkStoredBatch(storedOptionsOf(to)));
  const before = from.consensusType === raft.RAFT ? raft.consentersOf(from) : [];
  const invalid = 'invalid BFT consenter mapping configuration';
  if (before.length !== to.consenters.length) {
    throw new ConfigError(
      `${invalid}: the number of bft consenters: ${to.consenters.length} is not equal to the ` +
        `number of raft consenters: ${before.length}`,
    );
  }
  for (const old of before) {
    const isSame = (it: Consenter): boolean =>
      raft.addressOf(it) === raft.addressOf(old) &&
      it.serverTlsCert.equals(old.serverTlsCert) &&
      it.clientTlsCert.equals(old.clientTlsCert);
    if (to.consenters.some(isSame)) continue;
    throw new ConfigError(
      `${invalid}: No suitable BFT consenter for Raft consenter: ${raft.addressOf(old)} must ` +
        'keep its address and both TLS certificates',
    );
  }
}

/** Of those who come, go or sign with another key. */
function changedIds(before: readonly Consenter[], after: readonly Consenter[]): number[] {
  const [old, fresh] = [keysById(before), keysById(after)];
  return [...new Set([...old.keys(), ...fresh.keys()])].filter(
    (id) => old.get(id) !== fresh.get(id),
  );
}

function keysById(consenters: readonly Consenter[]): Map<number, string | undefined> {
  return new Map(consenters.map(({ id, identity }) => [id, holderOf(identity, 'pem')?.key]));
}

function keyOf(consenter: Consenter, part: 'identity' | 'clientTlsCert' | 'serverTlsCert'): string {
  const holder = holderOf(consenter[part], 'pem');
  if (holder) return holder.key;
  throw new ConfigError(`the ${part} of ${describeConsenter(consenter)} is no PEM certificate`);
}
