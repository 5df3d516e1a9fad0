import { isIP, type Socket } from 'node:net';
import { apiVersionsV3, Connection } from '@platformatic/kafka';
import { splitAddress } from '../../../../runtime/address.js';
import { MAX_TIMER_MS } from '../../../../runtime/backoff.js';
import type { Logger } from '../../../../runtime/logging/logger.js';
import { EMPTY } from '../../../../wire/bytes.js';
import { loadCredentials } from './credentials.js';
import { type BrokerError, explained, HUNG_UP } from './errors.js';
import type { ClientMetrics } from './metrics.js';
import type { KafkaSettings } from './settings.js';

/** Above the largest request that a broker takes by default, which is 100 MiB. */
const MAX_RESPONSE_BYTES = 128 * 1024 * 1024;
const CLIENT_ID = 'ledgerd';

/** What the parts of one partition's client share. */
export interface Context {
  readonly settings: KafkaSettings;
  readonly logger: Logger;
  readonly metrics: ClientMetrics;
  /** Aborts when the partition is closed. */
  readonly signal: AbortSignal;
  /** Logs what `Kafka.Verbose` asks for. */
  trace(message: string): void;
}

/** A broker that only the channel's configuration has named has no known ID. */
export interface Broker {
  readonly address: string;
  readonly id?: number;
}

/**
 * The library's connection, with deadlines, a limit and errors that explain themselves. It carries
 * one request at a time, as a broker would serve them anyway, and any failure ends it.
 */
export class BrokerConnection {
  readonly #connection: Connection;
  #versions = new Map<number, { minVersion: number; maxVersion: number }>();
  #failure: BrokerError | undefined;
  #interrupt: ((error: BrokerError) => void) | undefined;
  #deadline: NodeJS.Timeout | undefined;
  #receivedBytes = 0;
  #answers = 0;

  private constructor(
    readonly broker: Broker,
    private readonly context: Context,
  ) {
    // Credentials are read each time, so that a renewed certificate needs no restart.
    this.#connection = new Connection(CLIENT_ID, {
      ...loadCredentials(context.settings),
      tlsServerName: isIP(splitAddress(broker.address).host) === 0,
      connectTimeout: 0,
    });
    this.#connection.on('error', (error) => this.#fail(error));
    this.#connection.on('close', () => this.#fail(new Error(HUNG_UP)));
    context.signal.addEventListener('abort', this.close);
  }

  static async open(broker: Broker, context: Context): Promise<BrokerConnection> {
    context.signal.throwIfAborted();
    const connection = new BrokerConnection(broker, context);
    await connection.#dial();
    context.trace(`Connected to Kafka broker ${broker.address}`);
    return connection;
  }

  get isOpen(): boolean {
    return this.#failure === undefined;
  }

  speaks({ key, version }: { key: number; version: number }): boolean {
    const range = this.#versions.get(key);
    return range !== undefined && range.minVersion <= version && version <= range.maxVersion;
  }

  /** `holdMs` is how long the request itself lets the broker wait before it answers. */
  async ask<Response>(
    request: (connection: Connection) => Promise<Response>,
    holdMs = 0,
  ): Promise<Response> {
    const { ReadTimeout, WriteTimeout } = this.context.settings.Retry.NetworkTimeouts;
    const { socket } = this.#connection;
    const [started, written] = [performance.now(), socket.bytesWritten];
    this.#receivedBytes = 0;
    const response = await this.#within(WriteTimeout, 'WriteTimeout', () => {
      const [answer, writing] = [request(this.#connection), this.#deadline];
      socket.write(EMPTY, () => {
        if (this.#deadline === writing) this.#expireIn(ReadTimeout + holdMs, 'ReadTimeout');
      });
      return answer;
    });
    this.#answers++;
    if (this.broker.id !== undefined) {
      this.context.metrics.exchanged(this.broker.id, {
        sentBytes: socket.bytesWritten - written,
        receivedBytes: this.#receivedBytes,
        ms: performance.now() - started,
      });
    }
    return response;
  }

  readonly close = (): void => void this.#fail(new Error('the connection was closed'));

  async #dial(): Promise<void> {
    const { TLS, Retry } = this.context.settings;
    const { host, port } = splitAddress(this.broker.address);
    await this.#within(Retry.NetworkTimeouts.DialTimeout, 'DialTimeout', async () => {
      const connected = this.#connection.connect(host, port);
      const { socket } = this.#connection;
      socket.on('error', (error) => this.#fail(error));
      socket.once(TLS.Enabled ? 'secureConnect' : 'connect', () => this.#guardReading(socket));
      await connected;
    });
    const { apiKeys } = await this.ask((it) => apiVersionsV3.api.async(it, CLIENT_ID, '1'));
    this.#versions = new Map(apiKeys.map((range) => [range.apiKey, range]));
  }

  /** The library buffers any amount, and throws out of its listener at a frame that is too short. */
  #guardReading(socket: Socket): void {
    const readers = socket.listeners('data') as ((chunk: Buffer) => void)[];
    socket.removeAllListeners('data').on('data', (chunk: Buffer) => {
      try {
        this.#receivedBytes += chunk.length;
        if (this.#receivedBytes > MAX_RESPONSE_BYTES) {
          throw new Error(`its answer exceeds ${MAX_RESPONSE_BYTES} bytes`);
        }
        this.#deadline?.refresh();
        for (const read of readers) read(chunk);
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  async #within<T>(ms: number, setting: string, work: () => Promise<T>): Promise<T> {
    if (this.#failure) throw this.#failure;
    try {
      return await new Promise<T>((resolve, reject) => {
        this.#interrupt = reject;
        this.#expireIn(ms, setting);
        work().then(resolve, reject);
      });
    } catch (error) {
      throw this.#fail(error);
    } finally {
      clearTimeout(this.#deadline);
      this.#deadline = this.#interrupt = undefined;
    }
  }

  #expireIn(ms: number, setting: string): void {
    clearTimeout(this.#deadline);
    const expire = (): void =>
      void this.#fail(new Error(`it timed out (Kafka.Retry.NetworkTimeouts.${setting})`));
    this.#deadline = setTimeout(expire, Math.min(ms, MAX_TIMER_MS));
  }

  /** Returns the first failure, which is the cause of any others. */
  #fail(error: unknown): BrokerError {
    if (this.#failure) return this.#failure;
    // A broker tells anyone its versions, so only a second answer shows that it has let us in.
    const failure = (this.#failure = explained(this.broker.address, error, this.#answers > 1));
    this.context.signal.removeEventListener('abort', this.close);
    this.#interrupt?.(failure);
    this.#connection.close(() => undefined);
    (this.#connection.socket as Socket | undefined)?.destroy();
    return failure;
  }
}
