// Which transactions may go in a block. Every consenter must judge alike, so nothing here reads
// the clock. Of Broadcast's limits that Fabric lacks, only those on a configuration's fields apply.
import { ConfigError } from '../../../../channel/errors.js';
import { validateConfigEnvelope } from '../../../../channel/update.js';
import { sha256Hex } from '../../../../wire/bytes.js';
import {
  computeTxId,
  envelopeSignedData,
  type OpenedEnvelope,
  openEnvelope,
} from '../../../../wire/envelope.js';
import { DecodeError, unlessMalformed } from '../../../../wire/errors.js';
import { Envelope, HeaderType, SignatureHeader } from '../../../../wire/pb/common.js';
import { ConfigEnvelope, ConfigUpdate, ConfigUpdateEnvelope } from '../../../../wire/pb/config.js';
import { ConsensusTypeState } from '../../../../wire/pb/orderer.js';
import { checkMaintenanceRules } from '../../../broadcast/maintenance.js';
import type { Signed } from '../../../broadcast/rules.js';
import type { ChainSupport } from '../../consensus.js';
import { checkBftUpdate } from '../config/rules.js';
import type { Request } from '../core/application.js';

const WRITERS = '/Channel/Writers';
const ORDERER_WRITERS = '/Channel/Orderer/Writers';
/** Begins the ID of a `CONFIG` transaction. IDs never leave the node. */
const CONFIG_MARK = 'config:';

export interface OpenedRequest extends Request {
  readonly message: OpenedEnvelope;
}

/** Throws `DecodeError`. */
export function openRequest(bytes: Buffer): OpenedRequest {
  const message = openEnvelope(Envelope.decode(bytes));
  return { id: idOf(message), bytes, message };
}

export function tryOpenRequest(bytes: Buffer): OpenedRequest | undefined {
  return unlessMalformed(() => openRequest(bytes));
}

/** Without any unknown fields, which nobody has signed. */
export function requestBytesOf({ payload, signature }: Envelope): Buffer {
  return Envelope.encode({ payload, signature });
}

export function isConfig({ id }: Request): boolean {
  return id.startsWith(CONFIG_MARK);
}

export function typeProblem(request: OpenedRequest): string | undefined {
  const type: HeaderType = request.message.channelHeader.type;
  if (type === HeaderType.ENDORSER_TRANSACTION || type === HeaderType.CONFIG) return undefined;
  const name = type in HeaderType ? HeaderType[type] : type;
  return `transaction of type ${name} is not allowed to be included in blocks`;
}

/** Judges by the configuration of the moment. */
export class RequestRules {
  readonly #support: Pick<ChainSupport, 'ledger' | 'rules'>;

  constructor(support: Pick<ChainSupport, 'ledger' | 'rules'>) {
    this.#support = support;
  }

  /** `problemOf` each, with the signatures verified on other threads. */
  async problemsOf(requests: readonly OpenedRequest[]): Promise<(string | undefined)[]> {
    const evidence = await this.#support.rules.verifySignatures(requests.map((it) => it.message));
    return requests.map((request, at) => this.problemOf(request, evidence[at]));
  }

  /** Why the request may not be ordered, or undefined if it may. */
  problemOf(request: OpenedRequest, evidence?: Signed): string | undefined {
    const { message } = request;
    return (
      this.#formProblem(request) ??
      typeProblem(request) ??
      this.#accessProblem(WRITERS, message, evidence) ??
      (isConfig(request) ? this.#configProblem(message) : undefined)
    );
  }

  #formProblem(request: OpenedRequest): string | undefined {
    const { envelope, channelHeader } = request.message;
    const { config, orderer } = this.#support.ledger;
    if (channelHeader.channelId !== config.channelId) return 'request is for another channel';
    if (envelope.signature.length === 0) return 'message is unsigned';
    const [bytes, limit] = [request.bytes.length, orderer.batchSize.absoluteMaxBytes];
    if (bytes <= limit) return undefined;
    return `message payload is ${bytes} bytes and exceeds maximum allowed ${limit} bytes`;
  }

  #accessProblem(path: string, message: OpenedEnvelope, evidence?: Signed): string | undefined {
    const { config } = this.#support.ledger;
    const verdict =
      (evidence?.config === config && config.policy(path)?.evaluate([evidence.identity])) ||
      config.authorize(path, [envelopeSignedData(message)]);
    return verdict.satisfied ? undefined : `access denied: ${verdict.explain()}`;
  }

  #configProblem(message: OpenedEnvelope): string | undefined {
    const { config, orderer } = this.#support.ledger;
    const inMaintenance = orderer.consensusState === ConsensusTypeState.STATE_MAINTENANCE;
    const denial = inMaintenance ? this.#accessProblem(ORDERER_WRITERS, message) : undefined;
    if (denial !== undefined) return denial;
    try {
      const envelope = ConfigEnvelope.decode(message.data);
      const update = openUpdate(envelope, config.channelId);
      const next = validateConfigEnvelope(config, envelope);
      checkBftUpdate(config, next);
      checkMaintenanceRules(config, next, update);
      return undefined;
    } catch (error) {
      if (!(error instanceof ConfigError || error instanceof DecodeError)) throw error;
      return `bad config transaction: ${error.message}`;
    }
  }
}

/** Each orderer wraps an update in a `CONFIG` transaction of its own, so the update names them all. */
function idOf({ header, channelHeader, data }: OpenedEnvelope): string {
  const signatureHeader = SignatureHeader.decode(header.signatureHeader);
  if (channelHeader.type !== Number(HeaderType.CONFIG)) return computeTxId(signatureHeader);
  return CONFIG_MARK + sha256Hex(Envelope.encode(updateIn(ConfigEnvelope.decodeRequest(data))));
}

/** Checks what Fabric's orderers do and its peers do not. Throws `ConfigError` or `DecodeError`. */
function openUpdate(envelope: ConfigEnvelope, channelId: string): OpenedEnvelope {
  const update = openEnvelope(updateIn(envelope));
  if (update.channelHeader.channelId !== channelId) {
    throw new ConfigError('its update is aimed at another channel');
  }
  if (envelope.config?.unknownFields) {
    throw new ConfigError('its update did not produce the unknown fields of its configuration');
  }
  // Validation reads the update with no limit, and before it looks at who has signed it.
  ConfigUpdate.decodeRequest(ConfigUpdateEnvelope.decodeRequest(update.data).configUpdate);
  return update;
}

function updateIn({ lastUpdate }: ConfigEnvelope): Envelope {
  if (!lastUpdate) throw new DecodeError('it does not include a config update');
  return lastUpdate;
}
