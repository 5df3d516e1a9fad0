import type { StateView } from './database.js';
import { hashedKey, keySpace } from './keys.js';
import { decodeMetadata } from './metadata.js';
import type { CommittedState, KeyMetadata, KeyValue, Results } from './reader.js';

/** Reads a view of the state and records nothing. */
export class ViewReader implements CommittedState {
  readonly #view: StateView;

  constructor(view: StateView) {
    this.#view = view;
  }

  async getState(namespace: string, key: string): Promise<Buffer | undefined> {
    return (await this.#view.get(keySpace('public', namespace), key))?.value;
  }

  async getStateMetadata(namespace: string, key: string): Promise<KeyMetadata> {
    return decodeMetadata((await this.#view.get(keySpace('public', namespace), key))?.metadata);
  }

  getStateRange(namespace: string, startKey: string, endKey: string): Results<KeyValue> {
    return resultsOf(this.#view.range(keySpace('public', namespace), startKey, endKey));
  }

  async getPrivateDataHash(
    namespace: string,
    collection: string,
    key: string,
  ): Promise<Buffer | undefined> {
    return (await this.#view.get(keySpace('hashed', namespace, collection), hashedKey(key)))?.value;
  }

  async getPrivateDataMetadataByHash(
    namespace: string,
    collection: string,
    keyHash: Buffer,
  ): Promise<KeyMetadata> {
    const space = keySpace('hashed', namespace, collection);
    return decodeMetadata((await this.#view.get(space, keyHash.toString('hex')))?.metadata);
  }
}

export function resultsOf<T>(source: AsyncGenerator<T, void>): Results<T> {
  return {
    async next(): Promise<T | undefined> {
      const step = await source.next();
      return step.done ? undefined : step.value;
    },
    async close(): Promise<void> {
      await source.return();
    },
  };
}
