import pLimit from 'p-limit';

import { StorageError } from '../../errors.js';
import type { CouchClient } from './client.js';
import { CouchDatabase } from './database.js';
import { databaseName } from './names.js';

interface ChannelMetadata {
  readonly NamespaceDBsInfo: Record<string, unknown>;
}

const SAVEPOINT = 'statedb_savepoint';
const METADATA = 'channel_metadata';
/** A local document, which no listing or query shows. */
const OWNER = '_local/ledgerd_owner';

/** Whether an ID is that of a design document or of a channel's record, and so is no key. */
export function isInternal(namespace: string, id: string): boolean {
  return (
    id === '' || id.startsWith('_') || (namespace === '' && [SAVEPOINT, METADATA].includes(id))
  );
}

/**
 * One channel's databases, its savepoint and whose they are. A database is listed before anything is
 * written to it. So a namespace that is not listed is empty, and a listed one that CouchDB lacks is
 * a fault: it never passes for missing keys.
 */
export class Catalog {
  readonly #client: CouchClient;
  readonly #channelId: string;
  readonly #owner: string;
  readonly #root: CouchDatabase;
  readonly #databases = new Map<string, CouchDatabase>();
  readonly #oneAtATime = pLimit(1);

  /** `owner` is the ID of the peer's data folder. */
  constructor(client: CouchClient, channelId: string, owner: string) {
    this.#client = client;
    this.#channelId = channelId;
    this.#owner = owner;
    this.#root = this.#database('');
  }

  /** Whether the channel's databases hold what another peer wrote. It changes nothing. */
  async isForeign(): Promise<boolean> {
    const mark = await this.#root.readRecord<{ owner: string }>(OWNER);
    if (mark !== undefined) return mark.owner !== this.#owner;
    return (await this.#root.readRecord(METADATA)) !== undefined;
  }

  /** Makes the channel's databases this peer's, unless they are another's, and reads their list. */
  async claim(): Promise<void> {
    if (!(await this.isForeign())) {
      await this.#root.create();
      await this.#root.createRecord(OWNER, { owner: this.#owner });
    }
    if (await this.isForeign()) {
      throw new StorageError(
        `CouchDB at ${this.#client.settings.couchDBAddress} holds the state of channel ` +
          `${this.#channelId} for another peer or data folder: give this peer a CouchDB of its ` +
          `own or, if that peer is gone, delete the databases named ${this.#root.name}*`,
      );
    }
    await this.#root.restrict();
    const metadata = await this.#root.readRecord<ChannelMetadata>(METADATA);
    this.#databases.clear();
    for (const namespace of Object.keys(metadata?.NamespaceDBsInfo ?? {})) {
      this.#databases.set(namespace, this.#database(namespace));
    }
  }

  /** The number of blocks that the databases reflect: zero if any of them is missing. */
  async height(): Promise<bigint> {
    const savepoint = await this.#root.readRecord<{ BlockNum: number }>(SAVEPOINT);
    const found = await Promise.all([...this.#databases.values()].map((it) => it.exists()));
    const isWhole = found.length > 0 && found.every(Boolean);
    return savepoint !== undefined && isWhole ? BigInt(savepoint.BlockNum) + 1n : 0n;
  }

  setHeight(height: bigint, lastTxIndex: number): Promise<void> {
    const savepoint = { BlockNum: Number(height - 1n), TxNum: lastTxIndex };
    return this.#root.writeRecord(SAVEPOINT, savepoint);
  }

  namespaces(): string[] {
    return [...this.#databases.keys()];
  }

  find(namespace: string): CouchDatabase | undefined {
    return this.#databases.get(namespace);
  }

  async findOrCreate(namespace: string): Promise<CouchDatabase> {
    return (
      this.find(namespace) ?? this.#oneAtATime(() => this.find(namespace) ?? this.#add(namespace))
    );
  }

  /** Deletes every database. The one that lists the others goes last, so that it can be resumed. */
  drop(): Promise<void> {
    return this.#oneAtATime(async () => {
      for (const [namespace, database] of this.#databases) {
        if (namespace !== '') await database.drop();
      }
      await this.#root.drop();
      this.#databases.clear();
    });
  }

  async #add(namespace: string): Promise<CouchDatabase> {
    const database = this.#database(namespace);
    this.#requireUnused(database, namespace);
    if (namespace !== '') {
      // What a lost list once named must not come back to life.
      await database.drop();
      await database.create();
      await database.restrict();
    }
    const entries = [...this.#databases.keys(), namespace].map(
      (name) => [name, { Namespace: name, DBName: databaseName(this.#channelId, name) }] as const,
    );
    await this.#root.writeRecord(METADATA, {
      ChannelName: this.#channelId,
      NamespaceDBsInfo: Object.fromEntries(entries),
    });
    this.#databases.set(namespace, database);
    return database;
  }

  /** Fabric's names do not tell `A` from `.a`, and an MSP's ID may hold either. */
  #requireUnused({ name }: CouchDatabase, namespace: string): void {
    const other = [...this.#databases].find(([, database]) => database.name === name)?.[0];
    if (other === undefined) return;
    throw new StorageError(
      `${JSON.stringify(namespace)} and ${JSON.stringify(other)} would share CouchDB's database ` +
        `${name}: set ledger.state.stateDatabase to goleveldb`,
    );
  }

  #database(namespace: string): CouchDatabase {
    return new CouchDatabase(this.#client, databaseName(this.#channelId, namespace));
  }
}
