// What an orderer does about Idemix signers around its synchronous checks: it has their proofs
// checked on other threads, and turns away those who pass for somebody else.
import { updateSignatures } from '../../channel/update.js';
import { BusyError } from '../../crypto/errors.js';
import type { SignatureVerifier } from '../../crypto/verifier.js';
import { Rejection } from '../../deliver/rejection.js';
import type { MspManager } from '../../msp/manager.js';
import { envelopeSignedData, type OpenedEnvelope, openEnvelope } from '../../wire/envelope.js';
import { unlessMalformed } from '../../wire/errors.js';
import { type Envelope, Status } from '../../wire/pb/common.js';
import { SerializedIdentity } from '../../wire/pb/msp.js';
import { ChaincodeActionPayload, Transaction } from '../../wire/pb/peer.js';
import type { SignedData } from '../../wire/signing.js';
import type { ChainLedger } from '../consensus/consensus.js';

/** Each takes tens of milliseconds to check, and any writer may send an update or a transaction. */
const MAX_ANONYMOUS_SIGNATURES = 64;

/** The checks throw `Rejection`, and spare the threads what would be refused anyway. */
interface ScreeningOptions {
  readonly ledger: Pick<ChainLedger, 'config'>;
  readonly verifier: SignatureVerifier;
  readonly checkSize: (envelope: Envelope) => void;
  readonly checkSender: (update: OpenedEnvelope) => void;
}

/** Refuses with `Rejection`. On a channel without Idemix it gives no promise, so nobody waits. */
export class Screening {
  readonly #options: ScreeningOptions;

  constructor(options: ScreeningOptions) {
    this.#options = options;
  }

  /**
   * Before a message's first checks, for a signer whom `verifySignatures` passes over. It is done at
   * the message's turn, so that a stream takes one place in the threads' queue.
   */
  writer(message: OpenedEnvelope): Promise<void> | undefined {
    if (!this.#msps.hasAnonymous) return undefined;
    this.#options.checkSize(message.envelope);
    const signed = unlessMalformed(() => envelopeSignedData(message));
    return signed && this.#screen([signed]);
  }

  /** An update's `writer`, and then, if a writer sent it, its `approvals`. */
  update(update: OpenedEnvelope): Promise<void> | undefined {
    if (!this.#msps.hasAnonymous) return undefined;
    return Promise.resolve(this.writer(update)).then(() => {
      this.#options.checkSender(update);
      return this.approvals(update);
    });
  }

  /** Before an update's signatures are counted. */
  approvals({ envelope }: OpenedEnvelope): Promise<void> | undefined {
    if (!this.#msps.hasAnonymous) return undefined;
    this.#options.checkSize(envelope);
    const anonymous = updateSignatures(envelope).filter((it) => this.#msps.anonymousSigner(it));
    limitAnonymous('update', anonymous.length);
    return this.#screen(anonymous);
  }

  /** After a transaction's first checks: peers must count whatever endorsements get in. */
  endorsers({ data }: OpenedEnvelope): void {
    if (!this.#msps.hasAnonymous) return;
    const endorsers = anonymousEndorsers(data, this.#msps);
    limitAnonymous('transaction', endorsers.length);
    for (const identity of endorsers) this.#refuseImpersonation({ identity });
  }

  /** Before `readRefusal`. */
  reader(request: SignedData): Promise<void> | undefined {
    return this.#prove([request]);
  }

  /** Before a recheck. Orderers must agree on those, so this refuses nobody. */
  recheck(envelope: Envelope): Promise<void> | undefined {
    if (!this.#msps.hasAnonymous) return undefined;
    const signed = unlessMalformed(() => envelopeSignedData(openEnvelope(envelope)));
    const proving = signed && this.#msps.proveAhead([signed], this.#options.verifier, 'ledger');
    // Its client may have been answered already, and the recheck needs no thread for its verdict.
    return proving?.catch(() => undefined);
  }

  get #msps(): MspManager {
    return this.#options.ledger.config.msps;
  }

  #screen(signed: readonly SignedData[]): Promise<void> | undefined {
    for (const entry of signed) this.#refuseImpersonation(entry);
    return this.#prove(signed);
  }

  #refuseImpersonation(signer: Pick<SignedData, 'identity'>): void {
    const problem = this.#msps.anonymousSigner(signer)?.impersonation;
    if (problem === undefined) return;
    throw new Rejection(Status.FORBIDDEN, `a signer is refused: ${problem}: permission denied`);
  }

  #prove(signed: readonly SignedData[]): Promise<void> | undefined {
    return this.#msps.proveAhead(signed, this.#options.verifier)?.catch((error: unknown) => {
      if (!(error instanceof BusyError)) throw error;
      throw new Rejection(Status.SERVICE_UNAVAILABLE, error.message);
    });
  }
}

function limitAnonymous(message: string, count: number): void {
  if (count <= MAX_ANONYMOUS_SIGNATURES) return;
  const reason = `the ${message} has more than ${MAX_ANONYMOUS_SIGNATURES} Idemix signatures`;
  throw new Rejection(Status.BAD_REQUEST, reason);
}

/**
 * The endorsers of a transaction who name an Idemix MSP. No peer is one, so a transaction is
 * decoded only if such an MSP's ID occurs in it. A malformed one has none.
 */
function anonymousEndorsers(transaction: Buffer, msps: MspManager): Buffer[] {
  if (!msps.all().some(({ anonymous, id }) => anonymous && transaction.includes(id))) return [];
  return (unlessMalformed(() => endorsersOf(transaction)) ?? []).filter((endorser) => {
    const claimed = unlessMalformed(() => SerializedIdentity.decode(endorser));
    return claimed !== undefined && msps.get(claimed.mspid)?.anonymous === true;
  });
}

function endorsersOf(transaction: Buffer): Buffer[] {
  return Transaction.decode(transaction)
    .actions.flatMap(
      ({ payload }) => ChaincodeActionPayload.decode(payload).action?.endorsements ?? [],
    )
    .map(({ endorser }) => endorser);
}
