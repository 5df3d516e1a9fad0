import type { Sender } from '../../../runtime/grpc/streams.js';
import type { Init } from '../../../wire/codec.js';
import { ChaincodeMessageType as Type } from '../../../wire/pb/chaincode.js';
import type { ChaincodeMessage } from '../../../wire/pb/chaincode.js';
import { ChaincodeID } from '../../../wire/pb/peer.js';

/** The conversation with a shim, which is the same whichever side dialled. */
export interface ShimStream extends Sender<Init<ChaincodeMessage>> {
  next(): Promise<IteratorResult<ChaincodeMessage, unknown>>;
}

/** Waits for the REGISTER that opens every conversation, and gives the name in it. */
export async function readRegistration(stream: ShimStream): Promise<string> {
  for (;;) {
    const { done, value: message } = await stream.next();
    if (done) throw new Error('the chaincode ended the stream without registering');
    if (message.type === Type.KEEPALIVE) continue;
    if (message.type !== Type.REGISTER) throw outOfPlace(message, 'created');
    const { name } = ChaincodeID.decodeRequest(message.payload);
    if (name !== '') return name;
    throw new Error('error in handling register chaincode, chaincodeID name is empty');
  }
}

export function outOfPlace({ type, txid }: ChaincodeMessage, state: 'created' | 'ready'): Error {
  const name = (Type[type] as string | undefined) ?? type;
  return new Error(
    `[${txid}] Fabric side handler cannot handle message (${name}) while in ${state} state`,
  );
}
