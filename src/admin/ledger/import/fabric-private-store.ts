import type { OldRef } from '../../../ledger/private/entries.js';
import type { Database } from '../../../ledger/storage/database.js';
import { encodeOrdered, FieldReader, prefixRange } from '../../../ledger/storage/encoding.js';
import { EMPTY } from '../../../wire/bytes.js';
import { unlessMalformed } from '../../../wire/errors.js';
import { CollectionPvtReadWriteSet } from '../../../wire/pb/rwset.js';

// The first byte of a key, after the channel's name and a zero.
const LAST_BLOCK = 1;
const DATA = 2;
const MISSING = 4;
const MISSING_INELIGIBLE = 5;
/** Missing, and asked for less often because no peer had it. */
const MISSING_FOR_LONG = 8;

const MAX_VARINT_BYTES = 10;

/** One channel's part of a Fabric peer's `pvtdataStore`. */
export class FabricPrivateStore {
  readonly #database: Database;
  readonly #prefix: Buffer;

  constructor(database: Database, channelId: string) {
    this.#database = database;
    this.#prefix = Buffer.from(`${channelId}\0`);
  }

  /** How many blocks it has seen. Fabric writes here before it writes the block. */
  get height(): bigint {
    const varint = this.#database.getSync(this.#key(LAST_BLOCK))?.subarray(0, MAX_VARINT_BYTES);
    if (varint === undefined) return 0n;
    return varint.reduceRight((high, byte) => (high << 7n) | BigInt(byte & 0x7f), 0n) + 1n;
  }

  /** The encoded `KVRWSet`, empty if unreadable. Fabric may have taken purged keys out, or not yet. */
  writes({ blockNumber, txIndex, namespace, collection }: OldRef): Buffer | undefined {
    const version = [blockNumber, txIndex].map(encodeOrdered);
    const key = this.#key(DATA, ...version, Buffer.from(`${namespace}\0${collection}`));
    const stored = this.#database.getSync(key);
    return (
      stored && (unlessMalformed(() => CollectionPvtReadWriteSet.decode(stored).rwset) ?? EMPTY)
    );
  }

  /** Whether the peer was eligible for writes that it records as missing; otherwise undefined. */
  eligibleForMissing({ blockNumber, txIndex, namespace, collection }: OldRef): boolean | undefined {
    const block = encodeDescending(blockNumber);
    const name = Buffer.from(`${namespace}\0${collection}`);
    const lists = (key: Buffer): boolean => hasBit(this.#database.getSync(key), txIndex);
    if ([MISSING, MISSING_FOR_LONG].some((tag) => lists(this.#key(tag, block, name)))) return true;
    return lists(this.#key(MISSING_INELIGIBLE, name, Buffer.of(0), block)) ? false : undefined;
  }

  /** The last block that it holds writes of. */
  async lastBlockWithWrites(): Promise<bigint | undefined> {
    const range = prefixRange(this.#key(DATA));
    const [key] = await this.#database.keys({ ...range, reverse: true, limit: 1 }).all();
    return key && new FieldReader(key, range.gte.length).ordered();
  }

  #key(tag: number, ...fields: Buffer[]): Buffer {
    return Buffer.concat([this.#prefix, Buffer.of(tag), ...fields]);
  }
}

/** The number's complement in 64 bits, with a count in place of its leading 0xff bytes. */
function encodeDescending(number: bigint): Buffer {
  const digits = encodeOrdered(number).subarray(1);
  return Buffer.of(8 - digits.length, ...digits.map((byte) => 0xff - byte));
}

/** A bit set is its length and then its words, each 64 bits and big-endian. */
function hasBit(set: Buffer | undefined, bit: number): boolean {
  const byte = set?.[8 + 8 * (bit >> 6) + 7 - ((bit >> 3) & 7)] ?? 0;
  return (byte & (1 << (bit & 7))) !== 0;
}
