import { openEnvelope } from '../../wire/envelope.js';
import { type Envelope, HeaderType } from '../../wire/pb/common.js';

/** Whether a message of this type is one that an orderer makes, and gives to `Chain.configure`. */
export function takesOwnBlock(type: HeaderType): boolean {
  return type === HeaderType.CONFIG || type === HeaderType.ORDERER_TRANSACTION;
}

/** Such a message leaves the configuration of the channel that orders it, and its sequence, alone. */
export function createsChannel(envelope: Envelope): boolean {
  const type: HeaderType = openEnvelope(envelope).channelHeader.type;
  return type === HeaderType.ORDERER_TRANSACTION;
}
