// A Fabric peer's databases, each opened as a copy when it is first needed.
import { join } from 'node:path';

import { parseMetadata, type SnapshotMetadata } from '../../../ledger/snapshot/metadata.js';
import type { Database } from '../../../ledger/storage/database.js';
import { FieldReader } from '../../../ledger/storage/encoding.js';
import { LedgerEntry, type LedgerEntryStatus } from '../../../wire/pb/fabric_storage.js';
import { entriesUnder, openCopy } from './fabric-database.js';
import { FabricPrivateStore } from './fabric-private-store.js';
import type { Workshop } from './takeover.js';

export const LEDGERS = 'ledgersData';
export const TRANSIENT = 'transientstore';
export const CHANNEL_LIST = join(LEDGERS, 'ledgerProvider');

const DATABASES = {
  channels: CHANNEL_LIST,
  index: join(LEDGERS, 'chains', 'index'),
  state: join(LEDGERS, 'stateLeveldb'),
  privateData: join(LEDGERS, 'pvtdataStore'),
  collections: join(LEDGERS, 'configHistory'),
  bookkeeping: join(LEDGERS, 'bookkeeper'),
  transient: TRANSIENT,
} as const;

const FORMAT = '2.0';
/** Fabric 2.5 sets it at its first start, once it has rewritten the entries of Fabric 1.1. */
const PRIVATE_FORMAT = '2.5';

export interface FabricChannel {
  readonly id: string;
  readonly status: LedgerEntryStatus;
  /** The folder of its block files. */
  readonly dir: string;
  /** The snapshot that it was joined from. Fabric keeps only its metadata. */
  readonly joinedFrom: SnapshotMetadata | undefined;
}

export class FabricPeer {
  readonly #from: string;
  readonly #workshop: Workshop;
  readonly #copies = new Map<string, Database | undefined>();

  constructor(from: string, workshop: Workshop) {
    this.#from = from;
    this.#workshop = workshop;
  }

  async optional(name: keyof typeof DATABASES): Promise<Database | undefined> {
    if (!this.#copies.has(name)) {
      this.#copies.set(name, await openCopy(join(this.#from, DATABASES[name]), this.#workshop));
    }
    return this.#copies.get(name);
  }

  async required(name: keyof typeof DATABASES): Promise<Database> {
    const database = await this.optional(name);
    if (database) return database;
    throw new Error(`there is no database in ${join(this.#from, DATABASES[name])}: restore it`);
  }

  async channels(): Promise<FabricChannel[]> {
    const list = await this.required('channels');
    if ((await list.get(Buffer.from('f')))?.toString() !== FORMAT) {
      throw new Error(
        `${this.#from} is not in the format of Fabric 2.5 and 3.1: ` +
          'run "peer node upgrade-dbs" with Fabric 2.5, and start that peer once',
      );
    }
    const channels: FabricChannel[] = [];
    for await (const [key, value] of entriesUnder(list, 's')) {
      const { status, snapshot } = LedgerEntry.decode(value);
      const id = key.toString();
      const joinedFrom =
        snapshot &&
        parseMetadata(
          Buffer.from(snapshot.signableMetadata),
          Buffer.from(snapshot.additionalMetadata),
        );
      channels.push({
        id,
        status,
        dir: join(this.#from, LEDGERS, 'chains', 'chains', id),
        joinedFrom,
      });
    }
    return channels;
  }

  async privateStore(channelId: string): Promise<FabricPrivateStore> {
    const database = await this.required('privateData');
    if ((await database.get(Buffer.from('_\0f')))?.toString() === PRIVATE_FORMAT) {
      return new FabricPrivateStore(database, channelId);
    }
    throw new Error(
      'its pvtdataStore is not in the format of Fabric 2.5 and 3.1: ' +
        'start the peer once with Fabric 2.5',
    );
  }

  /** The number of blocks that the channel's state in LevelDB reflects. Undefined with CouchDB. */
  async stateHeight(channelId: string): Promise<bigint | undefined> {
    const savepoint = await (await this.optional('state'))?.get(Buffer.from(`${channelId}\0s`));
    return savepoint && new FieldReader(savepoint).ordered() + 1n;
  }

  /** The blocks that a snapshot has been asked for at. */
  async snapshotRequests(channelId: string): Promise<bigint[]> {
    const blocks: bigint[] = [];
    for await (const [key] of entriesUnder(
      await this.optional('bookkeeping'),
      `${channelId}/2\0s`,
    )) {
      blocks.push(new FieldReader(key).ordered());
    }
    return blocks;
  }
}
