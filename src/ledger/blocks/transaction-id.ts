import { computeTxId, openEnvelope } from '../../wire/envelope.js';
import { unlessMalformed } from '../../wire/errors.js';
import { Envelope, SignatureHeader } from '../../wire/pb/common.js';

/**
 * The ID that an envelope takes up in the index, valid or not: the one in its header, else the one
 * that its nonce and creator give, else the empty ID. Later duplicates are judged against it.
 */
export function indexedTransactionId(envelope: Buffer): string {
  const txId = unlessMalformed(() => {
    const { header, channelHeader } = openEnvelope(Envelope.decode(envelope));
    return channelHeader.txId || computeTxId(SignatureHeader.decode(header.signatureHeader));
  });
  return txId ?? '';
}
