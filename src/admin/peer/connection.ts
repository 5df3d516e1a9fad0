import { dial, type DialOptions, type GrpcClient } from '../../runtime/grpc/client.js';
import { certificateDer } from '../../runtime/tls.js';
import { sha256 } from '../../wire/bytes.js';
import type { Signer } from '../../wire/signing.js';

/** How to reach one peer or orderer. */
export type Endpoint = Omit<DialOptions, 'signal'>;

/** Who is asking, and which peer. */
export interface PeerAccess {
  readonly signer: Signer;
  readonly peer: Endpoint;
}

/** Who is asking, and which orderer. */
export interface OrdererAccess {
  readonly signer: Signer;
  readonly orderer: Endpoint;
}

/** Connects for the length of one piece of work. */
export async function withConnection<T>(
  endpoint: Endpoint,
  work: (client: GrpcClient) => Promise<T>,
): Promise<T> {
  const client = await dial(endpoint);
  try {
    return await work(client);
  } finally {
    client.close();
  }
}

/** What a Deliver request must name when it travels under a client certificate. */
export function tlsCertHashOf({ tls }: Endpoint): Buffer | undefined {
  return tls?.keyPair && sha256(certificateDer(tls.keyPair));
}
