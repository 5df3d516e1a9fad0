import type { ChannelConfig } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { BFT, KAFKA, type OrdererConfig } from '../../channel/orderer.js';
import type { OpenedEnvelope } from '../../wire/envelope.js';
import { ConfigGroup, ConfigUpdate, ConfigUpdateEnvelope } from '../../wire/pb/config.js';
import { ConsensusTypeState } from '../../wire/pb/orderer.js';

/**
 * A channel changes its consensus type only within maintenance mode, which it enters and leaves by
 * updates that do nothing else. `runningType` is the protocol at work, which a change of type does
 * not replace before the orderer restarts. Throws `ConfigError`.
 */
export function checkMaintenanceRules(
  current: ChannelConfig,
  next: ChannelConfig,
  update: OpenedEnvelope,
  runningType = current.requireOrdererSupport().consensusType,
): void {
  const from = current.requireOrdererSupport();
  const to = next.requireOrdererSupport();
  const problem = from.capabilities.consensusTypeMigration
    ? (migrationProblem(from, to, update, runningType) ?? earlyExit(to, runningType))
    : anyMigration(from, to);
  if (problem !== undefined) throw new ConfigError(problem);
}

function anyMigration(from: OrdererConfig, to: OrdererConfig): string | undefined {
  const disabled = 'but capability is disabled; enable orderer capability V1_4_2 or later';
  if (to.consensusState !== ConsensusTypeState.STATE_NORMAL) {
    return `next config attempted to change ConsensusType.State to ${stateOf(to)}, ${disabled}`;
  }
  if (from.consensusType === to.consensusType) return undefined;
  return `next config attempted to change ConsensusType.Type ${typeChange(from, to)}, ${disabled}`;
}

function migrationProblem(
  from: OrdererConfig,
  to: OrdererConfig,
  update: OpenedEnvelope,
  runningType: string,
): string | undefined {
  const changesType = from.consensusType !== to.consensusType;
  if (from.consensusState === to.consensusState) {
    if (!changesType) return undefined;
    if (from.consensusState !== ConsensusTypeState.STATE_NORMAL) {
      return targetProblem(from, to, runningType);
    }
    return (
      `attempted to change consensus type ${typeChange(from, to)}, ` +
      'but current config ConsensusType.State is not in maintenance mode'
    );
  }
  const { configUpdate } = ConfigUpdateEnvelope.decode(update.data);
  const extra = extraChange(ConfigUpdate.decode(configUpdate).writeSet ?? ConfigGroup.create({}));
  if (extra !== undefined) return `config update ${extra}; change ConsensusType.State on its own`;
  const meanwhile = `but ConsensusType.State is changing from ${stateOf(from)} to ${stateOf(to)}`;
  if (changesType) {
    return `attempted to change ConsensusType.Type ${typeChange(from, to)}, ${meanwhile}`;
  }
  if (from.consensusMetadata.equals(to.consensusMetadata)) return undefined;
  return `attempted to change ConsensusType.Metadata, ${meanwhile}`;
}

/** The orderers still on Kafka would go on cutting blocks, and those restarted would cut others. */
function earlyExit(to: OrdererConfig, runningType: string): string | undefined {
  const isNormal = to.consensusState === ConsensusTypeState.STATE_NORMAL;
  if (!isNormal || runningType !== KAFKA || to.consensusType === KAFKA) return undefined;
  return (
    `the channel has migrated to ${to.consensusType}, but this orderer still runs on Kafka: ` +
    'restart every orderer before leaving maintenance mode'
  );
}

/**
 * Under solo, each orderer of a cluster would go on alone, and under Kafka they would not know where
 * to read from: either is open only to call off a migration, before the restart. As in Fabric, only
 * Raft leads to BFT, and there is no way back.
 */
function targetProblem(
  from: OrdererConfig,
  to: OrdererConfig,
  runningType: string,
): string | undefined {
  const isOldType = to.consensusType === 'solo' || to.consensusType === KAFKA;
  const isSupported =
    to.consensusType === BFT
      ? from.consensusType === 'etcdraft'
      : from.consensusType !== BFT && (!isOldType || to.consensusType === runningType);
  if (isSupported) return undefined;
  return `attempted to change consensus type ${typeChange(from, to)}, transition not supported`;
}

/** What a write set that changes `ConsensusType` holds besides. */
function extraChange({ values, groups }: ConfigGroup): string | undefined {
  if (values.size > 0) return 'contains changes to values in group Channel';
  if (groups.size > 1) return 'contains changes to more than one group';
  const orderer = groups.get('Orderer');
  if (!orderer) return 'does not contain the Orderer group';
  if (orderer.groups.size > 0) return 'contains changes to groups within the Orderer group';
  return orderer.values.size > 1 ? 'contains more than the ConsensusType value' : undefined;
}

function typeChange(from: OrdererConfig, to: OrdererConfig): string {
  return `from ${from.consensusType} to ${to.consensusType}`;
}

function stateOf({ consensusState: state }: OrdererConfig): string {
  return state in ConsensusTypeState ? ConsensusTypeState[state] : String(state);
}
