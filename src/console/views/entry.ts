// A transaction of a committed block, opened as far as it can be: an invalid one may be any bytes.
import { openTransactionAt, validationCodes, type WholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import type { OpenedEnvelope } from '../../wire/envelope.js';
import { DecodeError } from '../../wire/errors.js';
import { HeaderType, SignatureHeader } from '../../wire/pb/common.js';
import {
  type ChaincodeAction,
  ChaincodeActionPayload,
  ChaincodeHeaderExtension,
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  type Endorsement,
  Transaction,
  TxValidationCode,
} from '../../wire/pb/peer.js';
import { toEpochMs } from '../../wire/time.js';
import { openChaincodeAction } from '../../wire/transaction.js';
import type { TransactionSummary } from '../api.js';
import { bytesOf, clipped, mspIdOf } from './values.js';

const MAX_FUNCTION_BYTES = 256;
const LAST_TIME_MS = Date.UTC(9999, 11, 31);

export class Entry {
  readonly #opened: OpenedEnvelope | undefined;
  /** Why the first part that could not be decoded could not. */
  problem: string | undefined;

  constructor(
    readonly block: WholeBlock,
    readonly index: number,
  ) {
    this.#opened = this.attempt(() => openTransactionAt(block, index));
  }

  /** One at a time, since a block may hold very many. */
  static *allOf(block: WholeBlock): Generator<Entry> {
    for (const index of block.data.data.keys()) yield new Entry(block, index);
  }

  get id(): string {
    return this.#opened?.channelHeader.txId ?? '';
  }

  get code(): TxValidationCode {
    // The block that a peer joined with has no codes, and is taken on trust.
    const codes = validationCodes(this.block);
    return codes[this.index] ?? TxValidationCode.VALID;
  }

  get isValid(): boolean {
    return this.code === TxValidationCode.VALID;
  }

  /** As its client claims. */
  get timeMs(): number | undefined {
    const timestamp = this.#opened?.channelHeader.timestamp;
    const ms = timestamp ? toEpochMs(timestamp) : -1;
    return ms >= 0 && ms <= LAST_TIME_MS ? ms : undefined;
  }

  creator(): Buffer | undefined {
    const header = this.#opened?.header.signatureHeader ?? EMPTY;
    const creator = this.attempt(() => SignatureHeader.decode(header).creator);
    return creator?.length ? creator : undefined;
  }

  /** The function's name comes first. */
  args(): Buffer[] {
    const args = this.#ifCall(({ data }) => {
      const { input } = ChaincodeProposalPayload.decode(payloadOf(data).chaincodeProposalPayload);
      return ChaincodeInvocationSpec.decode(input).chaincodeSpec?.input?.args;
    });
    return args ?? [];
  }

  endorsements(): Endorsement[] {
    return this.#ifCall(({ data }) => payloadOf(data).action?.endorsements) ?? [];
  }

  action(): ChaincodeAction | undefined {
    return this.#ifCall(({ data }) => openChaincodeAction(data));
  }

  summary(): TransactionSummary {
    const type = this.#opened?.channelHeader.type;
    const chaincode = this.#ifCall(
      ({ channelHeader }) => ChaincodeHeaderExtension.decode(channelHeader.extension).chaincodeId,
    );
    const [name] = this.args();
    return {
      block: Number(this.block.header.number),
      index: this.index,
      id: clipped(this.id),
      type: type === undefined ? 'MALFORMED' : (HeaderType[type] ?? String(type)),
      code: codeName(this.code),
      time: isoTime(this.timeMs),
      mspId: mspIdOf(this.creator() ?? EMPTY),
      chaincode: chaincode && clipped(chaincode.name),
      function: name && bytesOf(name, MAX_FUNCTION_BYTES).data,
    };
  }

  /** Runs a decoder, and notes the problem if the bytes are malformed. */
  attempt<T>(decode: () => T): T | undefined {
    try {
      return decode();
    } catch (error) {
      if (!(error instanceof DecodeError)) throw error;
      this.problem ??= clipped(error.message);
      return undefined;
    }
  }

  #ifCall<T>(decode: (opened: OpenedEnvelope) => T): T | undefined {
    const opened = this.#opened;
    if (opened?.channelHeader.type !== Number(HeaderType.ENDORSER_TRANSACTION)) return undefined;
    return this.attempt(() => decode(opened));
  }
}

export function codeName(code: number): string {
  return TxValidationCode[code] ?? String(code);
}

export function isoTime(ms: number | undefined): string | undefined {
  return ms === undefined ? undefined : new Date(ms).toISOString();
}

function payloadOf(data: Buffer): ChaincodeActionPayload {
  return ChaincodeActionPayload.decode(Transaction.decode(data).actions[0]?.payload ?? EMPTY);
}
