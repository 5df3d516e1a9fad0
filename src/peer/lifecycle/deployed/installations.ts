import type { Init } from '../../../wire/codec.js';
import type { QueryInstalledChaincodeResult } from '../../../wire/pb/lifecycle.js';
import type { ChaincodeRuntime } from '../../chaincode/runtime.js';
import {
  PackageNotFoundError,
  type InstalledPackage,
  type PackageStore,
} from '../../chaincode/store.js';
import type { Channels } from '../../channel.js';
import type { Catalog } from './catalog.js';
import { LifecycleError } from '../errors.js';

type PackageReport = Init<QueryInstalledChaincodeResult>;

export interface InstallationsOptions {
  readonly packages: PackageStore;
  readonly channels: Channels;
  readonly catalog: Catalog;
  readonly install: ChaincodeRuntime['install'];
}

/** The functions of `_lifecycle` that act on this peer's packages, and need no channel. */
export class Installations {
  constructor(private readonly options: InstallationsOptions) {}

  /** Definitions that were approved for the package can be called as soon as this resolves. */
  async install(packageBytes: Buffer): Promise<InstalledPackage> {
    const installed = await this.options.install(packageBytes);
    await this.announce();
    return installed;
  }

  /** Looks again at what each channel can run. */
  async announce(): Promise<void> {
    const { channels, catalog } = this.options;
    await Promise.allSettled(channels.list().map((channel) => catalog.reread(channel)));
  }

  async load(packageId: string): Promise<Buffer> {
    try {
      return await this.options.packages.load(packageId);
    } catch (error) {
      if (!(error instanceof PackageNotFoundError)) throw error;
      throw new LifecycleError(`could not load cc install package: ${error.message}`);
    }
  }

  async query(packageId: string): Promise<PackageReport> {
    const installed = this.options.packages.get(packageId);
    if (installed) return this.report(installed);
    throw new LifecycleError(`could not find chaincode with package id '${packageId}'`);
  }

  list(): Promise<PackageReport[]> {
    return Promise.all(this.options.packages.list().map((installed) => this.report(installed)));
  }

  /** With the definitions that use the package, by channel. */
  private async report({ packageId, label }: InstalledPackage): Promise<PackageReport> {
    const { channels, catalog } = this.options;
    const references = new Map<string, { chaincodes: { name: string; version: string }[] }>();
    for (const channel of channels.list()) {
      const chaincodes = [...(await catalog.deployments(channel))]
        .filter(([, deployment]) => deployment.packageId === packageId)
        .map(([name, { definition }]) => ({ name, version: definition.version }));
      if (chaincodes.length > 0) references.set(channel.id, { chaincodes });
    }
    return { packageId, label, references };
  }
}
