// A peer's chaincode, as the peer sees it: one stream that stays open across every swap.
import {
  type ChaincodeProcess,
  NAME_FOR_IP,
  type PeerConnection,
} from '../../peer/chaincode/launch/launcher.js';
import type { ShimStream } from '../../peer/chaincode/shim/stream.js';
import { dial } from '../../runtime/grpc/client.js';
import type { ClientTls } from '../../runtime/tls.js';
import { messageOf } from '../../wire/errors.js';
import {
  type ChaincodeMessage,
  ChaincodeMessageType as Type,
  ChaincodeSupportService,
} from '../../wire/pb/chaincode.js';
import { ChaincodeID } from '../../wire/pb/peer.js';
import { callKey, type Runner } from './runner.js';

const CONNECT_TIMEOUT_MS = 60_000;

/** Has `work` done with the code that is to run a transaction, or rejects with why there is none. */
export type Route = (txId: string, work: (runner: Runner) => Promise<void>) => Promise<void>;

/** Registers with a peer as `packageId`, and relays each of its calls to where `route` says. */
export async function linkToPeer(
  packageId: string,
  { address, tls }: PeerConnection,
  route: Route,
): Promise<ChaincodeProcess> {
  const client = await dial({
    address,
    tls: tls && clientTlsOf(tls),
    connectTimeoutMs: CONNECT_TIMEOUT_MS,
    direct: true,
  });
  const stream = client.duplex(ChaincodeSupportService.register);
  void stream.send({ type: Type.REGISTER, payload: ChaincodeID.encode({ name: packageId }) });
  const ended = relay(stream, route)
    .then(() => 'the peer ended the stream', messageOf)
    .finally(() => client.close());
  const stop = async (): Promise<void> => {
    stream.cancel();
    await ended;
  };
  return { ended, stop };
}

async function relay(peer: ShimStream, route: Route): Promise<void> {
  const calls = new Map<string, { runner?: Runner }>();
  const begin = async (message: ChaincodeMessage): Promise<void> => {
    const { txid, channelId } = message;
    const call: { runner?: Runner } = {};
    calls.set(callKey(message), call);
    await route(txid, (runner) => {
      call.runner = runner;
      return runner.execute(message, (reply) => void peer.send(reply));
    }).catch((error: unknown) => {
      void peer.send({ type: Type.ERROR, payload: Buffer.from(messageOf(error)), txid, channelId });
    });
    if (calls.get(callKey(message)) === call) calls.delete(callKey(message));
  };
  try {
    for (let next = await peer.next(); !next.done; next = await peer.next()) {
      const message = next.value;
      if (message.type === Type.TRANSACTION || message.type === Type.INIT) void begin(message);
      else calls.get(callKey(message))?.runner?.send(message);
    }
  } finally {
    // A peer hangs up on chaincode that has stopped answering, and expects a fresh one.
    const stuck = new Set([...calls.values()].flatMap(({ runner }) => runner ?? []));
    await Promise.all([...stuck].map((it) => it.stop(new Error('the peer has hung up on it'))));
  }
}

function clientTlsOf(tls: NonNullable<PeerConnection['tls']>): ClientTls {
  const keyPair = { certificate: Buffer.from(tls.clientCert), key: Buffer.from(tls.clientKey) };
  return { roots: [Buffer.from(tls.rootCert)], serverName: NAME_FOR_IP, keyPair };
}
