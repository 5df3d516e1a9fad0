import { randomUUID } from 'node:crypto';
import { mkdir, open, readdir, readFile, rename, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { packageIdOf, validateLabel } from './package.js';

export const PACKAGE_FILE = /^(.+)\.([0-9a-f]{64})\.tar\.gz$/;
const PARTIAL_PREFIX = '.ccpackage.';

export interface InstalledPackage {
  readonly packageId: string;
  readonly label: string;
}

export class PackageNotFoundError extends Error {
  override readonly name = 'PackageNotFoundError';

  constructor(packageId: string) {
    super(`chaincode install package '${packageId}' not found`);
  }
}

/**
 * The installed packages, as `lifecycle/chaincodes/<label>.<hash>.tar.gz`. File names are the
 * whole index, so listing reads no package.
 */
export class PackageStore {
  private constructor(
    private readonly folder: string,
    private readonly installed: Map<string, InstalledPackage>,
  ) {}

  /** `fileSystemPath` is the peer's data folder. */
  static async open(fileSystemPath: string): Promise<PackageStore> {
    const folder = join(fileSystemPath, 'lifecycle', 'chaincodes');
    await mkdir(folder, { recursive: true, mode: 0o750 });
    const installed = new Map<string, InstalledPackage>();
    for (const name of await readdir(folder)) {
      const [, label, hash] = PACKAGE_FILE.exec(name) ?? [];
      if (name.startsWith(PARTIAL_PREFIX)) {
        await rm(join(folder, name), { force: true });
      } else if (label !== undefined && hash !== undefined) {
        installed.set(`${label}:${hash}`, { packageId: `${label}:${hash}`, label });
      }
    }
    return new PackageStore(folder, installed);
  }

  /** Sorted by package ID. */
  list(): InstalledPackage[] {
    return [...this.installed.values()].sort((a, b) => (a.packageId < b.packageId ? -1 : 1));
  }

  get(packageId: string): InstalledPackage | undefined {
    return this.installed.get(packageId);
  }

  /** The package as it was installed. Throws PackageNotFoundError for an unknown ID. */
  async load(packageId: string): Promise<Buffer> {
    const known = this.installed.get(packageId);
    if (known === undefined) throw new PackageNotFoundError(packageId);
    const path = this.pathOf(packageId);
    const bytes = await readFile(path);
    if (packageIdOf(known.label, bytes) !== packageId) {
      throw new Error(`${path} does not match the hash in its name: install the package again`);
    }
    return bytes;
  }

  /** Stores a package durably. A crash leaves all of it or none. */
  async save(label: string, bytes: Buffer): Promise<InstalledPackage> {
    validateLabel(label);
    const saved = { packageId: packageIdOf(label, bytes), label };
    const partial = join(this.folder, PARTIAL_PREFIX + randomUUID());
    try {
      await writeFile(partial, bytes, { mode: 0o600, flush: true });
      await rename(partial, this.pathOf(saved.packageId));
    } finally {
      await rm(partial, { force: true });
    }
    const folder = await open(this.folder);
    await folder.sync().finally(() => folder.close());
    this.installed.set(saved.packageId, saved);
    return saved;
  }

  private pathOf(packageId: string): string {
    return join(this.folder, `${packageId.replace(':', '.')}.tar.gz`);
  }
}
