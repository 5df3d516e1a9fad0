import { mkdir, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import { unpackCode } from '../extract.js';
import type { ChaincodePackage } from '../package.js';
import type { BuildCache } from './build-cache.js';
import { chaincodeServerOf } from './connection-file.js';
import type { BuildFolders, ExternalBuilder } from './external-builder.js';
import type { Build, Launcher } from './launcher.js';

/** Fabric's core.yaml lists this builder at a path in its image; ServiceLauncher does its job. */
const BUILT_IN_BUILDER = 'ccaas_builder';

/** Offers a package to the external builders in turn; the first that detects it builds it. */
export class ExternalLauncher implements Launcher {
  constructor(
    private readonly builders: readonly ExternalBuilder[],
    private readonly cache: BuildCache,
    private readonly logger: Logger,
  ) {}

  /** A build whose builder is no longer configured does not count: the package is built anew. */
  async find(packageId: string): Promise<Build | undefined> {
    if (this.builders.length === 0) return undefined;
    const cached = await this.cache.find(packageId);
    const builder = this.builders.find(({ name }) => name === cached?.builderName);
    if (cached === undefined || builder === undefined) return undefined;
    if (cached.connection?.warning) this.logger.warn(cached.connection.warning, { packageId });
    return cached.connection === undefined
      ? { kind: 'process', start: (peer) => builder.run(packageId, cached.output, peer) }
      : { kind: 'server', server: chaincodeServerOf(cached.connection) };
  }

  async build(chaincode: ChaincodePackage, signal: AbortSignal): Promise<Build | undefined> {
    const builders = await this.usableBuilders();
    if (builders.length === 0) return undefined;
    const scratch = await mkdtemp(join(tmpdir(), 'fabric-build'));
    try {
      const folders = await prepare(scratch, chaincode);
      for (const builder of builders) {
        if (!(await builder.detect(folders, signal))) continue;
        await builder.build(folders, signal);
        return await this.keep(chaincode.id, builder, folders);
      }
      return undefined;
    } finally {
      await rm(scratch, { recursive: true, force: true }).catch((error: unknown) => {
        this.logger.warn(`Could not remove ${scratch}`, { error });
      });
    }
  }

  forget(packageId: string): Promise<void> {
    return this.cache.remove(packageId);
  }

  private async keep(
    packageId: string,
    builder: ExternalBuilder,
    folders: BuildFolders,
  ): Promise<Build | undefined> {
    await this.cache.keep(packageId, builder.name, folders);
    try {
      return await this.find(packageId);
    } catch (error) {
      // A release that cannot be used must not stand in the way of a mended builder.
      await this.cache.remove(packageId);
      throw error;
    }
  }

  private async usableBuilders(): Promise<ExternalBuilder[]> {
    const usable: ExternalBuilder[] = [];
    for (const builder of this.builders) {
      if (await builder.has('detect')) {
        usable.push(builder);
      } else if (builder.name !== BUILT_IN_BUILDER) {
        const program = builder.programOf('detect');
        this.logger.warn(`Skipping builder '${builder.name}': ${program} is not an executable`);
      }
    }
    return usable;
  }
}

async function prepare(scratch: string, chaincode: ChaincodePackage): Promise<BuildFolders> {
  const folders = {
    source: join(scratch, 'src'),
    metadata: join(scratch, 'metadata'),
    output: join(scratch, 'bld'),
    release: join(scratch, 'release'),
  };
  for (const folder of Object.values(folders)) await mkdir(folder, { mode: 0o700 });
  await unpackCode(chaincode, folders.source);
  await writeFile(join(folders.metadata, 'metadata.json'), chaincode.metadataBytes);
  return folders;
}
