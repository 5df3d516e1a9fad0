import type { OrdererEndpoint } from '../../channel/config.js';
import { dial, type DialOptions, type GrpcClient } from '../../runtime/grpc/client.js';
import { certificateDer, type ClientTls, type KeyPair, pinned } from '../../runtime/tls.js';
import { sha256 } from '../../wire/bytes.js';
import type { OrdererSettings } from '../settings.js';
import type { Replication } from './cluster.js';

/** By default Fabric drops a client that pings more than once a minute. */
const KEEPALIVE = { interval: 60_000, timeout: 20_000 };

export interface DialerTls {
  readonly keyPair: KeyPair;
  /** Trusted besides the CAs of each channel. */
  readonly roots: readonly Buffer[];
}

/** Makes every connection from this orderer to another. */
export class Dialer implements Replication {
  readonly pullTimeoutMs: number;
  readonly retryMs: number;
  readonly #general: OrdererSettings['General'];
  readonly #tls: DialerTls | undefined;

  constructor({ General }: OrdererSettings, tls: DialerTls | undefined) {
    this.#general = General;
    this.#tls = tls;
    this.pullTimeoutMs = General.Cluster.ReplicationPullTimeout;
    this.retryMs = General.Cluster.ReplicationRetryTimeout;
  }

  get tlsCertHash(): Buffer | undefined {
    return this.#tls && sha256(certificateDer(this.#tls.keyPair));
  }

  dial(
    { address, tlsRoots }: OrdererEndpoint,
    signal: AbortSignal,
    { objection, direct }: Pick<ClientTls, 'objection'> & Pick<DialOptions, 'direct'> = {},
  ): Promise<GrpcClient> {
    const tls = this.#tls;
    return dial({
      address,
      tls: tls && { keyPair: pinned(tls.keyPair), roots: [...tlsRoots, ...tls.roots], objection },
      connectTimeoutMs: this.#general.Cluster.DialTimeout,
      maxReceiveBytes: this.#general.MaxRecvMsgSize,
      maxSendBytes: this.#general.MaxSendMsgSize,
      keepalive: KEEPALIVE,
      direct,
      signal,
    });
  }
}
