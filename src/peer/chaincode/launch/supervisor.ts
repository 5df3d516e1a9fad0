import { messageOf } from '../../../wire/errors.js';
import { explained } from '../explain.js';
import type { ShimConnection } from '../shim/connection.js';
import type { ShimStream } from '../shim/stream.js';
import type { PackageStore } from '../store.js';
import { Instance } from './instance.js';
import type { InstanceOptions } from './instance.js';
import { Restarts } from './restarts.js';

export interface SupervisorOptions extends InstanceOptions {
  readonly store: PackageStore;
  /** Any chaincode may register, under any name that is free. */
  readonly devMode: boolean;
}

/** Keeps at most one instance of each package, and decides who may register as it. */
export class Supervisor {
  private readonly instances = new Map<string, Instance>();
  private readonly restarts: Restarts;
  private stopped: Error | undefined;

  constructor(private readonly options: SupervisorOptions) {
    this.restarts = new Restarts((packageId) => void this.launch(packageId), options.logger);
  }

  /** The conversation with a package, which is launched first if it is not running. */
  connect(packageId: string): ShimConnection | Promise<ShimConnection> {
    return (
      this.living(packageId)?.connection ??
      explained(`could not launch chaincode ${packageId}`, this.launched(packageId))
    );
  }

  async launch(packageId: string): Promise<void> {
    try {
      await this.connect(packageId);
    } catch (error) {
      if (!this.stopped) this.options.logger.warn(messageOf(error));
    }
  }

  /** Takes a stream that chaincode opened to the peer, or throws the reason why not. */
  register(name: string, stream: ShimStream, certificate: Buffer | undefined): ShimConnection {
    if (this.stopped) throw this.stopped;
    const instance = this.living(name);
    if (this.options.devMode) return (instance ?? this.adopt(name)).attach(stream);
    if (instance?.invitation === undefined) {
      throw new Error(
        `peer will not accept external chaincode connection ${name} (except in dev mode)`,
      );
    }
    const expected = instance.invitation.certificate;
    if (expected !== undefined && !certificate?.equals(expected)) {
      throw new Error(
        `the certificate given for chaincode ${name} belongs to a different chaincode or launch`,
      );
    }
    return instance.attach(stream);
  }

  /** Lets the calls in flight finish first. */
  async retire(packageId: string): Promise<void> {
    const instance = this.instances.get(packageId);
    if (!instance?.launched) return;
    await instance.connection?.drained();
    this.restarts.cancel(packageId);
    await instance.end(new Error('no chaincode definition uses it any more'));
  }

  async stop(reason: Error): Promise<void> {
    this.stopped = reason;
    this.restarts.cancelAll();
    await Promise.all([...this.instances.values()].map((instance) => instance.end(reason)));
  }

  private living(packageId: string): Instance | undefined {
    const instance = this.instances.get(packageId);
    return instance?.ended ? undefined : instance;
  }

  private async launched(packageId: string): Promise<ShimConnection> {
    if (this.stopped) throw this.stopped;
    const living = this.living(packageId);
    if (living) return living.registered;
    if (this.options.devMode && !this.options.store.get(packageId)) {
      throw new Error(
        `it is not running; in dev mode, start it with CORE_CHAINCODE_ID_NAME=${packageId}`,
      );
    }
    const instance = new Instance(packageId, this.options);
    const startedAt = performance.now();
    instance.onCrash = (): void => {
      // What has never registered is broken, not crashed, and waits for a call.
      if (instance.connection || this.restarts.has(packageId)) {
        this.restarts.schedule(packageId, instance.connection ? performance.now() - startedAt : 0);
      }
    };
    instance.launch(this.instances.get(packageId));
    this.instances.set(packageId, instance);
    return instance.registered;
  }

  /** Strangers choose these names, so none is remembered beyond its connection. */
  private adopt(name: string): Instance {
    const instance = new Instance(name, this.options);
    this.instances.set(name, instance);
    void instance.registered
      .then(({ closed }) => closed)
      .then(() => this.instances.get(name) === instance && this.instances.delete(name));
    return instance;
  }
}
