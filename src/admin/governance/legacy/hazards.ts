// The mistakes that are open to a channel on its way from Fabric 1.x.
import type { ChannelConfig } from '../../../channel/config.js';
import { KAFKA } from '../../../channel/orderer.js';
import { RAFT } from '../../../orderer/consensus/raft/config/metadata.js';
import { EMPTY } from '../../../wire/bytes.js';
import { KafkaBrokers } from '../../../wire/pb/orderer.js';
import { allConsenters } from '../cluster/consenters.js';
import { SOLO } from './migration.js';

const DEFAULT_ENDORSEMENT = '/Channel/Application/Endorsement';

export function downgradeHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  return hasLifecycle(current) && !hasLifecycle(next)
    ? ['below application capability V2_0, no chaincode that _lifecycle defined can be called']
    : [];
}

/** Scripts make these changes by `set`, `sign` and `submit` without `--force`, so they only warn. */
export function legacyCautions(current: ChannelConfig, next: ChannelConfig): string[] {
  return [
    ...lifecycleHazards(current, next),
    ...brokerHazards(current, next),
    ...soloHazards(current, next),
    ...consortiumHazards(current, next),
  ];
}

/** For a setting that has just been assigned. */
export function kafkaNotes({ orderer }: ChannelConfig, path: string): string[] {
  const isKafka = orderer?.consensusType === KAFKA;
  if (path === '/Channel/Orderer/KafkaBrokers' && !isKafka) {
    return [`${path} has no effect under ${orderer?.consensusType}.`];
  }
  return isKafka && path === '/Channel/Orderer/BatchSize/AbsoluteMaxBytes'
    ? ["The brokers' message.max.bytes and replica.fetch.max.bytes must be above this size."]
    : [];
}

function hasLifecycle({ application }: ChannelConfig): boolean {
  return application?.capabilities.v20Validation ?? false;
}

function lifecycleHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  if (hasLifecycle(current) || !hasLifecycle(next) || next.policy(DEFAULT_ENDORSEMENT)) return [];
  return [
    `${DEFAULT_ENDORSEMENT} does not exist, so chaincode can be defined only with a policy of its own: ` +
      '"upgrade-capabilities application" adds it',
  ];
}

/** The channel's partition lies on one cluster. Orderers that look for it on another cannot go on. */
function brokerHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  if (next.orderer?.consensusType !== KAFKA) return [];
  const [before, after] = [brokersOf(current), brokersOf(next)];
  if (before.length === 0 || after.some((it) => before.includes(it))) return [];
  return [
    after.length === 0
      ? 'the channel lists no Kafka broker, so it stops for good once its orderers restart'
      : 'no Kafka broker stays: unless the new ones are of the same cluster, the channel stops once its orderers restart',
  ];
}

function soloHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  const leavesSolo =
    current.orderer?.consensusType === SOLO && next.orderer?.consensusType === RAFT;
  if (!leavesSolo || allConsenters(next).length === 1) return [];
  return [
    'only the solo orderer has the ledger, so the channel stops until enough of the others have joined: ' +
      'list it alone, and use add-consenter afterwards',
  ];
}

function consortiumHazards(current: ChannelConfig, next: ChannelConfig): string[] {
  return [...(next.consortiums ?? [])]
    .filter(
      ([name, it]) =>
        !it.creationPolicy.type && current.consortiums?.get(name)?.creationPolicy.type,
    )
    .map(([name]) => `without a ChannelCreationPolicy, consortium ${name} can create no channel`);
}

function brokersOf({ root }: ChannelConfig): string[] {
  return KafkaBrokers.decode(root.groups.get('Orderer')?.values.get('KafkaBrokers')?.value ?? EMPTY)
    .brokers;
}
