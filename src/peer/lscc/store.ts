import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import pLimit from 'p-limit';
import { listFolder, makeFolder, moveDurably } from '../../ledger/storage/folders.js';
import { ChaincodeInput } from '../../wire/pb/peer.js';
import { PackageError } from '../chaincode/archive.js';
import { LifecycleError } from '../lifecycle/errors.js';
import { isChaincodeName, isChaincodeVersion } from '../lifecycle/input-checks.js';
import { type DeploymentPackage, openDeploymentPackage } from './package.js';

/** Without a dot, so that neither this store nor Fabric's takes it for a package. */
const PARTIAL_FILE = 'partial';
const ABSENCES = ['ENOENT', 'EISDIR', 'ENAMETOOLONG'];

export interface Versioned {
  readonly name: string;
  readonly version: string;
}

/** What is remembered of a package, so that no call has to read and hash its code. */
export interface PackageSummary extends Versioned {
  readonly path: string;
  readonly input: ChaincodeInput | undefined;
  readonly hashes: Buffer;
  readonly fingerprint: Buffer;
  /** Undefined for a plain package. */
  readonly instantiationPolicy: Buffer | undefined;
}

/** No usable package has that name and version. */
export class NotInstalledError extends LifecycleError {
  override readonly name = 'NotInstalledError';
}

/** What the chaincode registers as, and what its builds are kept under. */
export function chaincodeIdOf({ name, version }: Versioned): string {
  return `${name}:${version}`;
}

/** The installed packages of the 1.x lifecycle, as `chaincodes/<name>.<version>`. */
export class DeploymentStore {
  private readonly folder: string;
  private readonly summaries = new Map<string, PackageSummary>();
  private readonly inTurn = pLimit(1);

  /** `fileSystemPath` is the peer's data folder. */
  constructor(fileSystemPath: string) {
    this.folder = join(fileSystemPath, 'chaincodes');
  }

  /** What the files are named after, in their order. They may hold anything. */
  async names(): Promise<Versioned[]> {
    return (await listFolder(this.folder)).flatMap((file) => {
      const [, name, version] = /^([^.]+)\.(.+)$/.exec(file) ?? [];
      return name === undefined || version === undefined ? [] : [{ name, version }];
    });
  }

  /** Reads the file afresh. Throws NotInstalledError. */
  async load(wanted: Versioned): Promise<DeploymentPackage> {
    const id = chaincodeIdOf(wanted);
    try {
      const opened = await this.read(wanted);
      this.summaries.set(id, summaryOf(opened));
      return opened;
    } catch (error) {
      if (error instanceof NotInstalledError) this.summaries.delete(id);
      throw error;
    }
  }

  /** Throws NotInstalledError. */
  async summary(wanted: Versioned): Promise<PackageSummary> {
    return this.summaries.get(chaincodeIdOf(wanted)) ?? summaryOf(await this.load(wanted));
  }

  /**
   * Stores a package durably, and never over another. `prepare` runs once the name is known to be
   * free, and before anything can find the package.
   */
  save(opened: DeploymentPackage, bytes: Buffer, prepare: () => Promise<void>): Promise<void> {
    return this.inTurn(async () => {
      const [id, path] = [chaincodeIdOf(opened), this.pathOf(opened)];
      if ((await this.names()).map(chaincodeIdOf).includes(id)) {
        throw new LifecycleError(`chaincode ${path} exists`);
      }
      this.summaries.delete(id);
      await prepare();
      await makeFolder(this.folder);
      const partial = join(this.folder, PARTIAL_FILE);
      await writeFile(partial, bytes, { mode: 0o600, flush: true });
      await moveDurably(partial, path);
    });
  }

  private async read(wanted: Versioned): Promise<DeploymentPackage> {
    const path = this.pathOf(wanted);
    try {
      const opened = openDeploymentPackage(await readFile(path));
      if (opened.name === wanted.name && opened.version === wanted.version) return opened;
      throw new PackageError(`it holds chaincode ${chaincodeIdOf(opened)}`);
    } catch (error) {
      if (error instanceof PackageError) throw new NotInstalledError(`${path}: ${error.message}`);
      if (!ABSENCES.includes((error as NodeJS.ErrnoException).code ?? '')) throw error;
      throw new NotInstalledError(`open ${path}: no such file or directory`);
    }
  }

  /** A ledger can hold any name and version, and none of them may lead out of the folder. */
  private pathOf({ name, version }: Versioned): string {
    if (isChaincodeName(name) && isChaincodeVersion(version)) {
      return join(this.folder, `${name}.${version}`);
    }
    throw new NotInstalledError('no package can have such a name and version');
  }
}

/** Gives undefined in place of a NotInstalledError. */
export function ifInstalled<T>(lookUp: Promise<T>): Promise<T | undefined> {
  return lookUp.catch((error: unknown) => {
    if (error instanceof NotInstalledError) return undefined;
    throw error;
  });
}

export function summaryOf(opened: DeploymentPackage): PackageSummary {
  const { name, version, spec, hashes, fingerprint, signed } = opened;
  // Copies, or they would keep the whole file in memory.
  const input = spec.input && ChaincodeInput.decode(ChaincodeInput.encode(spec.input));
  const instantiationPolicy = signed && Buffer.from(signed.instantiationPolicy);
  const path = spec.chaincodeId?.path ?? '';
  return { name, version, path, input, hashes, fingerprint, instantiationPolicy };
}
