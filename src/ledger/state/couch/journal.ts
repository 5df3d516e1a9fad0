import { EMPTY } from '../../../wire/bytes.js';
import { encodeBytes, encodeOrdered, encodeText, FieldReader } from '../../storage/encoding.js';
import type { Partition } from '../../storage/partition.js';
import type { Update } from '../database.js';
import { KeyMap, keySpace, type KeySpace } from '../keys.js';

/** One write to the state, from one height to another or the same. */
export interface Step {
  readonly from: bigint;
  readonly height: bigint;
  readonly lastTxIndex: number;
  readonly updates: KeyMap<Update>;
}

const STEP = 'j';

/**
 * The write that is under way. CouchDB stores documents one by one, and a block's updates cannot be
 * worked out again from a state that holds some of them, so they are synced here first.
 */
export class Journal {
  readonly #partition: Partition;

  constructor(partition: Partition) {
    this.#partition = partition;
  }

  begin(step: Step): Promise<void> {
    const { database } = this.#partition;
    return database.put(this.#partition.key(STEP), encodeStep(step), { sync: true });
  }

  /** Not synced: it does no harm to repeat the last step. */
  end(): Promise<void> {
    return this.#partition.database.del(this.#partition.key(STEP));
  }

  async unfinished(): Promise<Step | undefined> {
    const stored = await this.#partition.database.get(this.#partition.key(STEP));
    return stored && decodeStep(stored);
  }
}

function encodeStep({ from, height, lastTxIndex, updates }: Step): Buffer {
  const fields: Buffer[] = [];
  let count = 0;
  updates.forEach(({ kind, namespace, collection }, key, { value, metadata, version }) => {
    count++;
    fields.push(
      ...[kind, namespace, collection, key].map(encodeText),
      ...[version.blockNum, version.txNum, value === undefined ? 0 : 1].map(encodeOrdered),
      ...[value ?? EMPTY, metadata].map(encodeBytes),
    );
  });
  return Buffer.concat([from, height, lastTxIndex, count].map(encodeOrdered).concat(fields));
}

function decodeStep(stored: Buffer): Step {
  const fields = new FieldReader(stored);
  const head = { from: fields.ordered(), height: fields.ordered(), lastTxIndex: fields.number() };
  const updates = new KeyMap<Update>();
  for (let count = fields.number(); count > 0; count--) {
    const space = keySpace(fields.text() as KeySpace['kind'], fields.text(), fields.text());
    const key = fields.text();
    const version = { blockNum: fields.ordered(), txNum: fields.ordered() };
    const exists = fields.number() === 1;
    const value = fields.bytes();
    const metadata = fields.bytes();
    updates.set(space, key, { value: exists ? value : undefined, metadata, version });
  }
  return { ...head, updates };
}
