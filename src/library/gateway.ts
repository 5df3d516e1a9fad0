// What the Gateway SDK needs to connect, made without the SDK, whose version is the user's choice.
import { createPrivateKey } from 'node:crypto';
import { Client, connectivityState, credentials } from '@grpc/grpc-js';
import { p256 } from '@noble/curves/nist.js';
import type { Endpoint } from './access.js';
import type { GatewayOptions, Identity } from './types.js';

/** No limit but the peer's, no proxy to loopback, and no connection that outlives its client. */
export const CHANNEL_OPTIONS = {
  'grpc.max_send_message_length': -1,
  'grpc.max_receive_message_length': -1,
  'grpc.enable_http_proxy': 0,
  'grpc.use_local_subchannel_pool': 1,
};

/** One gRPC client for each peer, which all identities share, as the SDK advises. */
export class GatewayClients {
  readonly #byAddress = new Map<string, Client>();

  optionsFor({ mspId, certificate, privateKey }: Identity, peer: Endpoint): GatewayOptions {
    return {
      client: this.#clientOf(peer),
      identity: { mspId, credentials: Buffer.from(certificate) },
      signer: digestSigner(privateKey),
    };
  }

  close(): void {
    for (const client of this.#byAddress.values()) client.close();
    this.#byAddress.clear();
  }

  #clientOf({ address, tls }: Endpoint): Client {
    const known = this.#byAddress.get(address);
    if (known && isOpen(known)) return known;
    const security = tls
      ? credentials.createSsl(Buffer.concat(tls.roots))
      : credentials.createInsecure();
    const client = new Client(address, security, CHANNEL_OPTIONS);
    this.#byAddress.set(address, client);
    return client;
  }
}

/** Code that is under test may well close the client that it was given. */
function isOpen(client: Client): boolean {
  return client.getChannel().getConnectivityState(false) !== connectivityState.SHUTDOWN;
}

/** `node:crypto` signs only what it has hashed itself. */
function digestSigner(privateKey: string): GatewayOptions['signer'] {
  const { d = '' } = createPrivateKey(privateKey).export({ format: 'jwk' });
  const secret = Buffer.from(d, 'base64url');
  const form = { prehash: false, lowS: true, format: 'der' } as const;
  return (digest) => Promise.resolve(p256.sign(digest, secret, form));
}
