import { ChannelConfig } from '../../channel/config.js';
import { ConfigError, within } from '../../channel/errors.js';
import { BFT, type OrdererConfig } from '../../channel/orderer.js';
import { Rejection } from '../../deliver/rejection.js';
import { type OpenedEnvelope, openEnvelope } from '../../wire/envelope.js';
import { Envelope, HeaderType, Status } from '../../wire/pb/common.js';
import { ConfigEnvelope } from '../../wire/pb/config.js';
import { ChannelRestrictions, ConsensusTypeState } from '../../wire/pb/orderer.js';
import { ChannelRules, type RuleOptions, type Signed } from '../broadcast/rules.js';
import { step } from '../broadcast/step.js';
import { createsChannel } from '../consensus/config-messages.js';
import type { ChainLedger } from '../consensus/consensus.js';
import { consentersOf, RAFT } from '../consensus/raft/config/metadata.js';
import { checkRaftConfig } from '../consensus/raft/config/rules.js';
import { proposeChannel } from './template.js';

/** The rules of any channel, and those for creating others. */
export class SystemChannelRules extends ChannelRules {
  readonly #ledger: Pick<ChainLedger, 'config' | 'orderer'>;
  readonly #created: () => ReadonlySet<string>;

  /** `created` gives the channels that there are besides the system channel. */
  constructor(
    ledger: Pick<ChainLedger, 'config' | 'orderer'>,
    options: RuleOptions,
    created: () => ReadonlySet<string>,
  ) {
    super(ledger, options);
    this.#ledger = ledger;
    this.#created = created;
  }

  /**
   * Returns the `ORDERER_TRANSACTION` that carries the new channel's first transaction. As in
   * Fabric, only the signatures inside the update count, and not that of its envelope.
   */
  checkCreation(update: OpenedEnvelope): Envelope {
    const system = this.#ledger.config;
    this.checkSize(update.envelope);
    const { envelope, config } = refusing(() => proposeChannel(system, update));
    const first = this.sign(HeaderType.CONFIG, config, ConfigEnvelope.encode(envelope));
    const result = this.sign(HeaderType.ORDERER_TRANSACTION, system, Envelope.encode(first));
    step('this orderer cannot write the creation to the system channel', () =>
      this.filter(openEnvelope(result)),
    );
    refusing(() => {
      this.#checkRoom(config.channelId);
      checkOrdering(this.#ledger.orderer, config);
    });
    return result;
  }

  override checkUpdate(update: OpenedEnvelope, evidence?: Signed): Envelope {
    const result = super.checkUpdate(update, evidence);
    if (ChannelConfig.fromEnvelope(result).orderer?.consensusType !== BFT) return result;
    throw new Rejection(Status.BAD_REQUEST, 'a system channel cannot order with BFT: remove it');
  }

  override recheckConfig(envelope: Envelope): Envelope {
    const update = step('bad channel creation transaction', () => {
      if (!createsChannel(envelope)) return undefined;
      const first = openEnvelope(Envelope.decode(openEnvelope(envelope).data));
      const { lastUpdate } = ConfigEnvelope.decode(first.data);
      if (!lastUpdate) throw new ConfigError('it does not include a config update');
      return openEnvelope(lastUpdate);
    });
    return update ? this.checkCreation(update) : super.recheckConfig(envelope);
  }

  #checkRoom(channelId: string): void {
    const { config, orderer } = this.#ledger;
    const created = this.#created();
    if (created.has(channelId) || channelId === config.channelId) {
      throw new ConfigError(`channel ${channelId} already exists`);
    }
    const limit = maxChannelsOf(config);
    if (limit > 0n && BigInt(created.size) >= limit) {
      // The spelling is Fabric's.
      throw new ConfigError(`channel creation would exceed maximimum number of channels: ${limit}`);
    }
    if (orderer.consensusState === ConsensusTypeState.STATE_NORMAL) return;
    const reason = 'channel creation is not permitted: maintenance mode';
    throw new Rejection(Status.SERVICE_UNAVAILABLE, reason);
  }
}

/** As `step`, but adds nothing before Fabric's words, which scripts match on. */
function refusing<T>(action: () => T): T {
  try {
    return action();
  } catch (error) {
    throw error instanceof ConfigError ? new Rejection(Status.BAD_REQUEST, error.message) : error;
  }
}

function maxChannelsOf({ root }: ChannelConfig): bigint {
  const restrictions = root.groups.get('Orderer')?.values.get('ChannelRestrictions');
  return restrictions ? ChannelRestrictions.decode(restrictions.value).maxCount : 0n;
}

/** Only the system channel's own orderers hear of a new channel, so only they can order it. */
function checkOrdering(system: OrdererConfig, config: ChannelConfig): void {
  const orderer = within('config update is not compatible', () => config.requireOrdererSupport());
  if (config.isSystemChannel || orderer.consensusType !== system.consensusType) {
    throw new ConfigError(`it must be an application channel ordered by ${system.consensusType}`);
  }
  if (orderer.consensusType !== RAFT) return;
  within('consensus metadata update for channel creation is invalid', () => {
    within('invalid new config metadata', () => checkRaftConfig(orderer));
    const known = consentersOf(system);
    for (const { clientTlsCert } of consentersOf(orderer)) {
      if (known.some((consenter) => consenter.clientTlsCert.equals(clientTlsCert))) continue;
      throw new ConfigError('new channel has consenter that is not part of system consenter set');
    }
  });
}
