import { MAX_TIMER_MS } from '../../../runtime/backoff.js';
import { Cleanup } from '../../../runtime/cleanup.js';
import { dial } from '../../../runtime/grpc/client.js';
import type { TransportOptions } from '../../../runtime/grpc/options.js';
import { formatDuration } from '../../../runtime/settings/duration.js';
import type { ClientTls } from '../../../runtime/tls.js';
import { messageOf } from '../../../wire/errors.js';
import { ChaincodeService } from '../../../wire/pb/chaincode.js';
import { explained } from '../explain.js';
import { ShimConnection } from '../shim/connection.js';
import type { ShimOptions } from '../shim/connection.js';
import { readRegistration } from '../shim/stream.js';
import type { ShimStream } from '../shim/stream.js';
import type { Builds } from './builds.js';
import type { Build, ChaincodeServer, ChaincodeServerTls, PeerConnection } from './launcher.js';

const DIALLED_KEEPALIVE = { interval: 60_000, timeout: 20_000 };

/** What one started process is given, and must show, to register. */
export interface Invitation {
  readonly peer: PeerConnection;
  /** The DER of `peer`'s client certificate; none without TLS. */
  readonly certificate: Buffer | undefined;
}

export interface InstanceOptions extends ShimOptions {
  readonly builds: Builds;
  readonly startupTimeoutMs: number;
  readonly transport: TransportOptions;
  invite(packageId: string): Invitation;
}

/** One life of one package: launched, registered, ended. A relaunch is a new instance. */
export class Instance {
  /** Rejects if the instance ends before it has registered. */
  readonly registered: Promise<ShimConnection>;
  connection: ShimConnection | undefined;
  /** Set once a process has been started, which is then expected to dial the peer. */
  invitation: Invitation | undefined;
  /** Called when a process whose build asks for restarts has crashed, hung or failed to start. */
  onCrash: (() => void) | undefined;
  private readonly ending = new AbortController();
  private readonly cleanup = new Cleanup();
  private resolve: (connection: ShimConnection) => void = () => undefined;
  private reject: (reason: Error) => void = () => undefined;
  private launching: Promise<void> | undefined;
  private released: Promise<void> | undefined;
  /** The chaincode crashed, hung or left, as opposed to being stopped by the peer. */
  private lost = false;
  private restarts = false;

  constructor(
    private readonly packageId: string,
    private readonly options: InstanceOptions,
  ) {
    this.registered = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
    this.registered.catch(() => undefined);
  }

  get ended(): boolean {
    return this.ending.signal.aborted;
  }

  /** False for chaincode that its developer runs: the peer could not bring that back. */
  get launched(): boolean {
    return this.launching !== undefined;
  }

  /** Waits for `previous` to be gone first, so that a package never has two processes. */
  launch(previous: Instance | undefined): void {
    const { metrics, startupTimeoutMs } = this.options;
    const chaincode = this.packageId;
    const startedAt = performance.now();
    const timer = setTimeout(() => this.expire(), Math.min(startupTimeoutMs, MAX_TIMER_MS));
    const measure = (success: boolean): void => {
      clearTimeout(timer);
      const seconds = (performance.now() - startedAt) / 1000;
      metrics.launchDuration.with({ chaincode, success: String(success) }).observe(seconds);
    };
    this.registered.then(
      () => measure(true),
      () => measure(false),
    );
    this.launching = this.start(previous?.released).catch((error: unknown) => this.fail(error));
  }

  /** Begins the conversation on a stream whose REGISTER has been accepted. */
  attach(stream: ShimStream): ShimConnection {
    this.ending.signal.throwIfAborted();
    if (this.connection) throw new Error(`duplicate chaincodeID: ${this.packageId}`);
    const { logger } = this.options;
    const connection = new ShimConnection(this.packageId, stream, this.options);
    if (this.launched) {
      connection.onUnresponsive = (): void => {
        this.lost = true;
        void this.crash(new Error('it stopped responding'));
      };
    }
    void connection.closed.then((reason) => {
      this.lost ||= !this.ended;
      logger[this.lost ? 'warn' : 'info'](
        `Chaincode ${this.packageId} is disconnected: ${reason.message}`,
      );
      return this.crash(reason);
    });
    logger.info(`Chaincode ${this.packageId} is ready`);
    this.connection = connection;
    this.resolve(connection);
    return connection;
  }

  /** Fails whatever waits on this instance, and resolves once its process or socket is gone. */
  end(reason: Error): Promise<void> {
    this.ending.abort(reason);
    this.reject(reason);
    this.connection?.close(reason);
    this.released ??= Promise.resolve(this.launching)
      .then(() => this.cleanup.run())
      .catch((error: unknown) => {
        this.options.logger.warn(`Could not stop chaincode ${this.packageId}`, { error });
      });
    return this.released;
  }

  private async start(previousReleased: Promise<void> | undefined): Promise<void> {
    await previousReleased;
    const built = this.options.builds.get(this.packageId);
    const build = await explained('error building chaincode', built);
    if (this.ended || this.connection) return;
    await (build.kind === 'server'
      ? explained(`connection to ${this.packageId} failed`, this.dialServer(build.server))
      : explained('error starting container', this.startProcess(build)));
  }

  private async dialServer({ address, dialTimeoutMs, tls }: ChaincodeServer): Promise<void> {
    const { signal } = this.ending;
    const client = await dial({
      ...this.options.transport,
      address,
      tls: tls && clientTlsOf(tls),
      keepalive: DIALLED_KEEPALIVE,
      connectTimeoutMs: dialTimeoutMs,
      direct: true,
      signal,
    });
    this.cleanup.defer(() => client.close());
    const stream = client.duplex(ChaincodeService.connect, { signal });
    const name = await readRegistration(stream);
    if (name !== this.packageId) {
      throw new Error(
        `the chaincode server at ${address} registered as '${name}': give it the package ID as ` +
          'its chaincode ID',
      );
    }
    this.attach(stream);
  }

  private async startProcess(build: Extract<Build, { kind: 'process' }>): Promise<void> {
    this.restarts = build.restarts ?? false;
    this.invitation = this.options.invite(this.packageId);
    const process = await build.start(this.invitation.peer);
    this.cleanup.defer(() => process.stop());
    void process.ended.then((how) => {
      if (!this.connection) {
        this.fail(`chaincode registration failed: container exited: ${how}`);
      } else if (this.lost || !this.ended) {
        this.options.logger.warn(`Chaincode ${this.packageId} has ended: ${how}`);
      }
    });
  }

  private fail(error: unknown): void {
    if (this.ended || this.connection) return;
    this.options.metrics.launchFailures.with({ chaincode: this.packageId }).add(1);
    void this.crash(new Error(messageOf(error)));
  }

  /** An end that the peer did not ask for, unless it has already ended the instance. */
  private crash(reason: Error): Promise<void> {
    if (this.restarts && !this.ended) this.onCrash?.();
    return this.end(reason);
  }

  private expire(): void {
    const { metrics, startupTimeoutMs } = this.options;
    metrics.launchTimeouts.with({ chaincode: this.packageId }).add(1);
    const problem = `timeout expired while starting chaincode ${this.packageId} for transaction`;
    const limit = `chaincode.startuptimeout is ${formatDuration(startupTimeoutMs)}`;
    void this.crash(new Error(`${problem} (${limit})`));
  }
}

function clientTlsOf({ rootCert, serverName, client }: ChaincodeServerTls): ClientTls {
  const keyPair = client && { certificate: Buffer.from(client.cert), key: Buffer.from(client.key) };
  return { roots: [Buffer.from(rootCert)], serverName, keyPair };
}
