import { SimulationError } from '../errors.js';
import type { SimulatorOptions } from '../simulator.js';
import type { StateReader } from '../state/reader.js';

/**
 * What a simulation may still do. Committers cannot check paginated queries or queries on private
 * data for phantoms, so a transaction that makes one may not write. The wording is Fabric's.
 */
export class Restrictions {
  readonly #options: SimulatorOptions;
  readonly #collections = new Map<string, ReadonlySet<string>>();
  #wrote = false;
  #paginated = false;
  #queriedPrivateData = false;
  #ended = false;

  constructor(options: SimulatorOptions) {
    this.#options = options;
  }

  end(): void {
    this.#ended = true;
  }

  beforeRead(): void {
    if (this.#ended)
      throw new SimulationError(`txid [${this.#options.txId}]: the simulation is over`);
  }

  beforeWrite(): void {
    this.beforeRead();
    if (this.#options.readOnly) this.#refuse('Writes are not allowed in a read-only query');
    if (this.#queriedPrivateData) {
      this.#refuse('Transaction has already performed queries on pvt data. Writes are not allowed');
    }
    if (this.#paginated) {
      this.#refuse('Transaction has already performed a paginated query. Writes are not allowed');
    }
    this.#wrote = true;
  }

  beforePaginatedQuery(): void {
    if (this.#wrote)
      this.#refuse('Paginated queries are supported only in a read-only transaction');
    this.#paginated = true;
  }

  beforePrivateQuery(): void {
    if (this.#wrote)
      this.#refuse('Queries on pvt data is supported only in a read-only transaction');
    this.#queriedPrivateData = true;
  }

  async requireCollection(namespace: string, name: string, state: StateReader): Promise<void> {
    this.beforeRead();
    const { collectionNames } = this.#options;
    if (collectionNames === undefined) return;
    const names = this.#collections.get(namespace) ?? (await collectionNames(namespace, state));
    if (names === undefined) {
      throw new SimulationError(
        `collection config not defined for chaincode [${namespace}], pass the collection ` +
          'configuration upon chaincode definition/instantiation',
      );
    }
    this.#collections.set(namespace, names);
    if (!names.has(name)) {
      throw new SimulationError(
        `collection [${name}] not defined in the collection config for chaincode [${namespace}]`,
      );
    }
  }

  #refuse(why: string): never {
    // The misspelling is Fabric's, and clients match on it.
    throw new SimulationError(`txid [${this.#options.txId}]: unsuppored transaction. ${why}`);
  }
}
