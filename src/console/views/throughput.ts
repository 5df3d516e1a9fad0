import { LRUCache } from 'lru-cache';
import { HttpError } from '../../runtime/http.js';
import type { WholeBlock } from '../../wire/block.js';
import type { Throughput } from '../api.js';
import type { Chain } from '../chain.js';
import { Entry } from './entry.js';

const BUCKETS = 60;
const MAX_SECONDS = 24 * 3600;
/** Of all channels together. A block takes one for each second in which it has a transaction. */
const MAX_KEPT_COUNTS = 100_000;
/** One old block does not end the count, since one client's clock may be wrong. */
const OLD_BLOCKS_TO_STOP = 4;

interface Count {
  valid: number;
  invalid: number;
}

/** A block's transactions, by the second that they claim. */
type Tally = ReadonlyMap<number, Count>;

/** Counts transactions over time. It remembers each block, so that a chart's refresh reads little. */
export class ThroughputMeter {
  readonly #tallies = new LRUCache<string, Tally>({
    maxSize: MAX_KEPT_COUNTS,
    sizeCalculation: ({ size }) => Math.max(size, 1),
  });

  async measure(chain: Chain, seconds: number, nowMs = Date.now()): Promise<Throughput> {
    if (seconds < BUCKETS || seconds > MAX_SECONDS)
      throw new HttpError(400, `"seconds" must be from ${BUCKETS} to ${MAX_SECONDS}`);
    const bucketSeconds = Math.ceil(seconds / BUCKETS);
    const start = (Math.floor(nowMs / 1000 / bucketSeconds) + 1 - BUCKETS) * bucketSeconds;
    const buckets = Array.from({ length: BUCKETS }, (_, at) => ({
      time: timeOf(start + at * bucketSeconds),
      valid: 0,
      invalid: 0,
    }));
    const { tallies, isComplete } = await this.#since(chain, start);
    let earliest = Math.floor(nowMs / 1000);
    for (const [second, { valid, invalid }] of tallies.flatMap((tally) => [...tally])) {
      const bucket = buckets[Math.floor((second - start) / bucketSeconds)];
      if (!bucket) continue;
      bucket.valid += valid;
      bucket.invalid += invalid;
      earliest = Math.min(earliest, second);
    }
    return { bucketSeconds, buckets, completeFrom: isComplete ? undefined : timeOf(earliest + 1) };
  }

  async #since(chain: Chain, start: number): Promise<{ tallies: Tally[]; isComplete: boolean }> {
    const extent = await chain.extent();
    const key = (number: number | bigint): string => `${chain.id}/${number}`;
    const known = (number: number): Tally | undefined => this.#tallies.get(key(number));
    const digest = (block: WholeBlock): Tally => {
      const tally = tallyOf(block);
      this.#tallies.set(key(block.header.number), tally);
      return tally;
    };
    const tallies: Tally[] = [];
    let old = 0;
    for await (const [number, tally] of chain.newestFirst({ ...extent, digest, known })) {
      tallies.push(tally);
      old = [...tally.keys()].some((second) => second >= start) ? 0 : old + 1;
      if (old === OLD_BLOCKS_TO_STOP || number === 0) return { tallies, isComplete: true };
    }
    return { tallies, isComplete: old > 0 };
  }
}

function tallyOf(block: WholeBlock): Tally {
  const tally = new Map<number, Count>();
  for (const { timeMs, isValid } of Entry.allOf(block)) {
    if (timeMs === undefined) continue;
    const second = Math.floor(timeMs / 1000);
    const count = tally.get(second) ?? { valid: 0, invalid: 0 };
    count[isValid ? 'valid' : 'invalid']++;
    tally.set(second, count);
  }
  return tally;
}

function timeOf(second: number): string {
  return new Date(second * 1000).toISOString();
}
