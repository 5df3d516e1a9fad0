import { randomUUID } from 'node:crypto';
import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { LRUCache } from 'lru-cache';

import type { Logger } from '../../../runtime/logging/logger.js';
import type { Metrics } from '../../../runtime/metrics.js';
import { messageOf } from '../../../wire/errors.js';
import { StorageError } from '../../errors.js';
import type { Database } from '../../storage/database.js';
import { listFolder, moveDurably } from '../../storage/folders.js';
import { Partition } from '../../storage/partition.js';
import type { StateDatabase } from '../database.js';
import { LevelState } from '../leveldb.js';
import { Catalog } from './catalog.js';
import { CouchClient, type CouchSettings } from './client.js';
import { CouchDatabase } from './database.js';
import type { DocumentCache } from './documents.js';
import { Journal } from './journal.js';
import { CouchState } from './state.js';

interface Options {
  readonly settings: CouchSettings;
  /** The folder of the peer's ledgers. */
  readonly dir: string;
  /** Holds what each channel keeps beside CouchDB. */
  readonly local: Database;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

const OLDEST_MAJOR_VERSION = 3;
const FORMAT = { database: 'fabric__internal', id: 'dataformatVersion', version: '2.0' };
const OWNER_FILE = 'couchdbOwner';
/** What a cached document costs besides its key, value and metadata. */
const CACHE_ENTRY_BYTES = 500;

/** The CouchDB of one peer. */
export class CouchServer {
  readonly #options: Options;
  readonly #client: CouchClient;
  readonly #owner: string;
  readonly #cache: DocumentCache | undefined;

  private constructor(options: Options, client: CouchClient, owner: string) {
    this.#options = options;
    this.#client = client;
    this.#owner = owner;
    this.#cache = createCache(options.settings.cacheSize);
  }

  /** Waits for the server, checks it, and creates the databases that Fabric would. */
  static async connect(options: Options): Promise<CouchServer> {
    const { settings, logger, metrics, dir } = options;
    const client = new CouchClient(settings, logger, metrics);
    try {
      const version = await checkVersion(client);
      await createSystemDatabases(client);
      await checkFormat(client);
      logger.info('The state is kept in CouchDB', { address: settings.couchDBAddress, version });
      return new CouchServer(options, client, await ownerOf(dir));
    } catch (error) {
      client.close();
      throw error;
    }
  }

  /** `other` is the channel's share of LevelDB. If that was last in use, the state starts afresh. */
  async open(channelId: string, other: Partition): Promise<StateDatabase> {
    const { settings, local } = this.#options;
    const logger = this.#options.logger.with({ channel: channelId });
    const catalog = this.#catalog(channelId);
    await catalog.claim();
    if ((await other.height()) > 0n) {
      logger.warn('The state was in LevelDB; rebuilding it in CouchDB from the blocks');
      await this.#forgetLocally(channelId);
    }
    await other.clear();
    return CouchState.open({
      catalog,
      local: await LevelState.open(new Partition(local, channelId), logger),
      journal: new Journal(this.#journalPartition(channelId)),
      cache: this.#cache,
      batchSize: settings.internalQueryLimit,
      logger,
    });
  }

  /** Deletes a channel's state. Another peer's is never touched, and is refused to a new channel. */
  async forget(channelId: string, wasRemoved: boolean): Promise<void> {
    await this.#forgetLocally(channelId);
    const catalog = this.#catalog(channelId);
    if (wasRemoved && (await catalog.isForeign())) return;
    await catalog.claim();
    await catalog.drop();
  }

  /** Until `signal` aborts, commits wait for a server that is down rather than fail. */
  outlastOutagesUntil(signal: AbortSignal): void {
    this.#client.bePatientUntil(signal);
  }

  async requireHealthy(): Promise<void> {
    try {
      await this.#client.send({ name: 'HealthCheck', method: 'HEAD', retries: 0 });
    } catch (error) {
      throw new StorageError(`failed to connect to couch db [${messageOf(error)}]`);
    }
  }

  close(): void {
    this.#client.close();
  }

  async #forgetLocally(channelId: string): Promise<void> {
    await this.#journalPartition(channelId).clear();
    await new Partition(this.#options.local, channelId).clear();
  }

  /** No channel has a slash in its name. */
  #journalPartition(channelId: string): Partition {
    return new Partition(this.#options.local, `${channelId}/journal`);
  }

  #catalog(channelId: string): Catalog {
    return new Catalog(this.#client, channelId, this.#owner);
  }
}

async function checkVersion(client: CouchClient): Promise<string> {
  const { couchDBAddress, maxRetriesOnStartup: retries } = client.settings;
  const call = { name: 'VerifyCouchConfig', method: 'GET', retries } as const;
  const welcome = await client.send<{ version?: unknown } | null>(call).catch((error: unknown) => {
    throw new StorageError(
      'unable to connect to CouchDB, check the hostname and port in ' +
        `ledger.state.couchDBConfig.couchDBAddress: ${messageOf(error)}`,
    );
  });
  const version = typeof welcome?.version === 'string' ? welcome.version : 'unknown';
  if (parseInt(version, 10) >= OLDEST_MAJOR_VERSION) return version;
  throw new StorageError(
    `the server at ${couchDBAddress} gives its version as ${JSON.stringify(version)}: ` +
      `use CouchDB ${OLDEST_MAJOR_VERSION} or later`,
  );
}

/** A single node does not create these itself, and logs errors until they exist. */
async function createSystemDatabases(client: CouchClient): Promise<void> {
  await new CouchDatabase(client, '_users').create();
  const others = client.settings.createGlobalChangesDB ? ['_global_changes'] : [];
  for (const name of ['_replicator', FORMAT.database, ...others]) {
    const database = new CouchDatabase(client, name);
    await database.create();
    await database.restrict();
  }
}

async function checkFormat(client: CouchClient): Promise<void> {
  const database = new CouchDatabase(client, FORMAT.database);
  await database.createRecord(FORMAT.id, { Version: FORMAT.version });
  const found = (await database.readRecord<{ Version: string }>(FORMAT.id))?.Version;
  if (found === FORMAT.version) return;
  throw new StorageError(
    `CouchDB at ${client.settings.couchDBAddress} holds state in format ${JSON.stringify(found)}, ` +
      `not ${FORMAT.version}: give this peer an empty CouchDB`,
  );
}

/** The random ID by which a data folder knows its own databases. */
async function ownerOf(dir: string): Promise<string> {
  const path = join(dir, OWNER_FILE);
  if (!(await listFolder(dir)).includes(OWNER_FILE)) {
    await writeFile(`${path}.tmp`, `${randomUUID()}\n`, { flush: true });
    await moveDurably(`${path}.tmp`, path);
  }
  return (await readFile(path, 'utf8')).trim();
}

function createCache(mebibytes: number): DocumentCache | undefined {
  if (mebibytes === 0) return undefined;
  return new LRUCache({
    maxSize: mebibytes * 1024 * 1024,
    sizeCalculation: ({ value }, key) =>
      CACHE_ENTRY_BYTES + key.length + (value ? value.value.length + value.metadata.length : 0),
  });
}
