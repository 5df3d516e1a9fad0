import { randomInt } from 'node:crypto';
import type { ChannelConfig, OrdererEndpoint } from '../channel/config.js';
import { Backoff } from '../runtime/backoff.js';
import { dial, type GrpcClient } from '../runtime/grpc/client.js';
import type { Keepalive } from '../runtime/grpc/options.js';
import { StatusError } from '../runtime/grpc/status.js';
import type { Logger } from '../runtime/logging/logger.js';
import { certificateDer, type KeyPair } from '../runtime/tls.js';
import { sha256 } from '../wire/bytes.js';
import { messageOf } from '../wire/errors.js';
import { type Block, Status } from '../wire/pb/common.js';
import { AtomicBroadcastService } from '../wire/pb/orderer.js';
import type { Signer } from '../wire/signing.js';
import { FOREVER, seekEnvelope } from './seek.js';
import { BadBlockError, type ChainTip, verifyNextBlock } from './verify.js';

const FIRST_BACKOFF_MS = 100;
const BACKOFF_FACTOR = 1.2;

/** A Deliver status comes without a reason, so these are the usual ones. */
const LIKELY_CAUSES: ReadonlyMap<Status, string> = new Map([
  [Status.BAD_REQUEST, 'the clocks disagree, or it wants mutual TLS'],
  [
    Status.FORBIDDEN,
    "this node's identity is expired or not a reader, or the channel is in maintenance",
  ],
  [Status.NOT_FOUND, 'it has not joined the channel, or has fewer blocks than this node'],
  [Status.SERVICE_UNAVAILABLE, 'it is cut off from consensus, or is stopping'],
]);

/** Configurations after `config` are read from the blocks, so pulling can run ahead of commit. */
export interface PullOptions extends ChainTip {
  readonly signer: Signer;
  /** Undefined dials in the clear. The key pair is for orderers that ask for one. */
  readonly tls: { readonly keyPair?: KeyPair | undefined } | undefined;
  /** Replacements for addresses in the channel configuration. One without roots keeps the old. */
  readonly addressOverrides?: ReadonlyMap<string, OrdererEndpoint> | undefined;
  readonly connectTimeoutMs: number;
  /** The pause after the first failure; 100 ms by default. */
  readonly firstBackoffMs?: number | undefined;
  /** The longest pause between two attempts. */
  readonly maxBackoffMs: number;
  readonly keepalive?: Keepalive | undefined;
  readonly logger: Logger;
  /** Ends the generator, without an error. */
  readonly signal: AbortSignal;
}

/** The orderer at hand will not do; another may. */
class SourceError extends Error {}

/**
 * The channel's blocks from `height` on, each verified, from whichever orderer will serve them. It
 * retries for ever, but throws `ConfigError` at a genuine block whose configuration it cannot read.
 */
export function pullBlocks(options: PullOptions): AsyncGenerator<Block, void> {
  return new Puller(options).blocks();
}

class Puller {
  readonly #options: PullOptions;
  readonly #logger: Logger;
  readonly #backoff: Backoff;
  #tip: ChainTip;
  /** Every orderer gets a turn before any gets a second. */
  #untried: OrdererEndpoint[] = [];

  constructor(options: PullOptions) {
    const { config, height, previousHash, maxBackoffMs: maxMs } = options;
    const initialMs = options.firstBackoffMs || FIRST_BACKOFF_MS;
    this.#options = options;
    this.#logger = options.logger.with({ channel: config.channelId });
    this.#backoff = new Backoff({ initialMs, maxMs, factor: BACKOFF_FACTOR });
    this.#tip = { config, height, previousHash };
  }

  async *blocks(): AsyncGenerator<Block, void> {
    const { signal } = this.#options;
    for (;;) {
      if (this.#untried.length === 0) this.#untried = shuffled(this.#endpoints(this.#tip.config));
      const endpoint = this.#untried.pop();
      try {
        if (!endpoint) throw new SourceError('the channel configuration names no orderer');
        yield* this.#blocksFrom(endpoint);
      } catch (error) {
        // Once the signal has aborted, whatever is tried next fails at once.
        if (signal.aborted) return;
        const isSourceAtFault = [SourceError, StatusError, BadBlockError].some(
          (kind) => error instanceof kind,
        );
        if (!isSourceAtFault) throw error;
        const verb = error instanceof BadBlockError ? 'Refusing' : 'Cannot pull';
        const message = `${verb} block ${this.#tip.height}: ${messageOf(error)}`;
        this.#logger.warn(message, { orderer: endpoint?.address });
        await this.#backoff.wait(signal);
      }
    }
  }

  /** Returns only when a new configuration no longer names `endpoint` as it is. */
  async *#blocksFrom(endpoint: OrdererEndpoint): AsyncGenerator<Block, void> {
    const client = await this.#dial(endpoint);
    try {
      this.#logger.info(`Pulling blocks from ${this.#tip.height} on`, {
        orderer: endpoint.address,
      });
      for await (const block of this.#request(client)) {
        const { config } = this.#tip;
        this.#tip = verifyNextBlock(this.#tip, block);
        this.#backoff.reset();
        yield block;
        if (this.#tip.config === config) continue;
        this.#untried = [];
        if (!this.#endpoints(this.#tip.config).some((named) => isSame(named, endpoint))) return;
      }
    } finally {
      client.close();
    }
  }

  async #dial({ address, tlsRoots }: OrdererEndpoint): Promise<GrpcClient> {
    const { tls, connectTimeoutMs, keepalive, signal } = this.#options;
    const clientTls = tls && { roots: tlsRoots, keyPair: tls.keyPair };
    try {
      return await dial({ address, tls: clientTls, connectTimeoutMs, keepalive, signal });
    } catch (error) {
      // Even a malformed address is only one bad source among several.
      throw new SourceError(messageOf(error));
    }
  }

  async *#request(client: GrpcClient): AsyncGenerator<Block, never> {
    const { signer, tls, signal } = this.#options;
    const { config, height: start } = this.#tip;
    const tlsCertHash = tls?.keyPair && sha256(certificateDer(tls.keyPair));
    const seek = { channelId: config.channelId, start, stop: FOREVER, tlsCertHash };
    const stream = client.duplex(AtomicBroadcastService.deliver, { signal });
    try {
      void stream.send(seekEnvelope(seek, signer));
      for await (const { block, status = Status.UNKNOWN } of stream) {
        if (!block) throw new SourceError(describeStatus(status));
        yield block;
      }
      throw new SourceError('the orderer ended the stream');
    } finally {
      stream.cancel();
    }
  }

  #endpoints(config: ChannelConfig): OrdererEndpoint[] {
    return config.ordererEndpoints.map((endpoint) => {
      const override = this.#options.addressOverrides?.get(endpoint.address);
      if (!override) return endpoint;
      return override.tlsRoots.length > 0 ? override : { ...endpoint, address: override.address };
    });
  }
}

function describeStatus(status: Status): string {
  const answer = `the orderer answered ${status in Status ? Status[status] : status}`;
  const cause = LIKELY_CAUSES.get(status);
  return cause === undefined ? answer : `${answer}; most likely ${cause}`;
}

function isSame(a: OrdererEndpoint, b: OrdererEndpoint): boolean {
  return a.address === b.address && Buffer.concat(a.tlsRoots).equals(Buffer.concat(b.tlsRoots));
}

function shuffled<T>(items: readonly T[]): T[] {
  const result: T[] = [];
  for (const item of items) result.splice(randomInt(result.length + 1), 0, item);
  return result;
}
