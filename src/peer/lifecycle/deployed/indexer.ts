import type { IndexFile } from '../../../ledger/state/database.js';
import type { Logger } from '../../../runtime/logging/logger.js';
import { PackageError } from '../../chaincode/archive.js';
import { readIndexFiles } from '../../chaincode/metadata.js';
import type { OpenPackage } from '../../chaincode/package.js';
import type { PeerChannel } from '../../channel.js';
import type { Deployment, Deployments } from './catalog.js';
import { staticCollections } from '../collections.js';

/** The last attempt to give a chaincode its indexes. */
interface Attempt {
  readonly packageId: string;
  readonly sequence: bigint;
  readonly done: Promise<void>;
  failed: boolean;
}

/**
 * Gives each deployed chaincode the indexes in its package. One that this peer cannot run keeps the
 * indexes that it had, since the package that is yet to be installed will mostly want them too.
 */
export class Indexer {
  private readonly attempts = new Map<PeerChannel, Map<string, Attempt>>();
  /** The channels whose latest deployments are still to be gone through. */
  private readonly waiting = new Map<PeerChannel, Deployments>();
  /** Channels often share a package, and opening one can mean inflating many megabytes. */
  private readonly filesByPackage = new Map<string, Promise<IndexFile[]>>();
  private working = false;
  private stopped = false;

  constructor(
    private readonly openPackage: OpenPackage,
    private readonly logger: Logger,
  ) {}

  update(channel: PeerChannel, deployments: Deployments): void {
    // A channel that is opened again after a fault is another object under the same name.
    for (const old of this.attempts.keys()) {
      if (old.id === channel.id && old !== channel) this.attempts.delete(old);
    }
    this.waiting.set(channel, deployments);
    if (!this.working) void this.work();
  }

  /** Resolves once queries can use the deployment's indexes. After a failure it tries again. */
  ensure(channel: PeerChannel, name: string, deployment: Deployment): Promise<void> {
    const { packageId, definition } = deployment;
    if (packageId === undefined || this.stopped) return Promise.resolve();
    const { sequence } = definition;
    const attempts = this.attempts.get(channel) ?? new Map<string, Attempt>();
    const last = attempts.get(name);
    if (last && last.sequence > sequence) return last.done;
    if (last?.sequence === sequence && last.packageId === packageId && !last.failed)
      return last.done;

    const define = async (): Promise<void> => {
      const files = await this.filesOf(packageId);
      await channel.ledger.defineIndexes(
        name,
        this.inCollections(files, channel, name, deployment),
      );
    };
    const done = (last?.done ?? Promise.resolve()).then(define, define);
    const attempt = { packageId, sequence, done, failed: false };
    done.catch((error: unknown) => {
      attempt.failed = true;
      const fields = { channel: channel.id, chaincode: name, error };
      this.logger.error(
        "Could not create a chaincode's indexes; its next query tries again",
        fields,
      );
    });
    this.attempts.set(channel, attempts.set(name, attempt));
    return done;
  }

  async stop(): Promise<void> {
    this.stopped = true;
    const attempts = [...this.attempts.values()].flatMap((byName) => [...byName.values()]);
    await Promise.allSettled(attempts.map(({ done }) => done));
  }

  /** One chaincode at a time, so that a restart does not open every package at once. */
  private async work(): Promise<void> {
    this.working = true;
    for (const [channel, deployments] of this.waiting) {
      this.waiting.delete(channel);
      for (const [name, deployment] of deployments) {
        if (this.waiting.has(channel)) break;
        await this.ensure(channel, name, deployment).catch(() => undefined);
      }
    }
    this.filesByPackage.clear();
    this.working = false;
  }

  private filesOf(packageId: string): Promise<IndexFile[]> {
    const known = this.filesByPackage.get(packageId);
    if (known) return known;
    const files = this.read(packageId);
    this.filesByPackage.set(packageId, files);
    files.catch(() => this.filesByPackage.delete(packageId));
    return files;
  }

  private async read(packageId: string): Promise<IndexFile[]> {
    try {
      const files = await readIndexFiles(await this.openPackage(packageId));
      return files.map(({ name, collection = '', content }) => ({
        path: name,
        collection,
        content,
      }));
    } catch (error) {
      if (!(error instanceof PackageError)) throw error;
      this.logger.error("Could not read a package's indexes; it runs without them", {
        packageId,
        error,
      });
      return [];
    }
  }

  /** As in Fabric, only the collections that a definition lists can have indexes. */
  private inCollections(
    files: IndexFile[],
    channel: PeerChannel,
    name: string,
    { definition }: Deployment,
  ): IndexFile[] {
    const listed = new Set(staticCollections(definition.collections).map((it) => it.name));
    return files.filter(({ collection, path }) => {
      if (collection === '' || listed.has(collection)) return true;
      const fields = { channel: channel.id, chaincode: name, collection, file: path };
      this.logger.error('Cannot create an index for an undefined collection', fields);
      return false;
    });
  }
}
