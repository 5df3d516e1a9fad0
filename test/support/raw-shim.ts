import { onTestFinished } from 'vitest';
import { dial } from '../../src/runtime/grpc/client.js';
import type { ClientTls } from '../../src/runtime/tls.js';
import type { Init } from '../../src/wire/codec.js';
import {
  ChaincodeMessageType as Type,
  ChaincodeSupportService,
  type ChaincodeMessage,
} from '../../src/wire/pb/chaincode.js';
import { ChaincodeID, Response } from '../../src/wire/pb/peer.js';

/** Chaincode that a test drives message by message. Rejects if the peer refuses the name. */
export async function registerRawShim(address: string, name: string, tls?: ClientTls) {
  const client = await dial({ address, tls });
  onTestFinished(() => client.close());
  const stream = client.duplex(ChaincodeSupportService.register);
  const send = (message: Init<ChaincodeMessage>) => void stream.send(message);
  const receive = async () => (await stream.next()).value as ChaincodeMessage;
  send({ type: Type.REGISTER, payload: ChaincodeID.encode({ name }) });
  const greeting = [await receive(), await receive()];
  return {
    greeting,
    send,
    receive,
    /** Makes a request within the call that `call` began, and gives the peer's answer. */
    ask({ txid, channelId }: Init<ChaincodeMessage>, type: Type, payload: Buffer) {
      send({ type, payload, txid, channelId });
      return receive();
    },
    complete({ txid, channelId }: ChaincodeMessage) {
      send({ type: Type.COMPLETED, payload: Response.encode({ status: 200 }), txid, channelId });
    },
    disconnect: () => client.close(),
  };
}
