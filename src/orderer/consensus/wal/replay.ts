// Reads a log's folder after a stop or a crash. It changes nothing.
import { join } from 'node:path';
import { type Disk, DRAFT_SUFFIX } from './disk.js';
import { DamageError, decodeSegment, type Segment } from './segment.js';

const SEGMENT_NAME = /^\d{12}\.log$/;

export const segmentName = (number: number): string => `${String(number).padStart(12, '0')}.log`;

export interface Replay {
  readonly records: Buffer[];
  /** Absent if the log is empty. */
  readonly last: Segment | undefined;
  readonly tornBytes: number;
  /** Drafts and superseded segments that a crash left behind. */
  readonly leftovers: string[];
}

/** Throws `DamageError` for anything wrong but a torn last write. */
export async function replay(disk: Disk, dir: string): Promise<Replay> {
  const names = await disk.list(dir);
  const leftovers = names.filter((name) => name.endsWith(DRAFT_SUFFIX));
  const numbers = names.filter((name) => SEGMENT_NAME.test(name)).map((name) => parseInt(name, 10));
  const newest = numbers.at(-1);
  if (newest === undefined) return { records: [], last: undefined, tornBytes: 0, leftovers };

  const read = async (number: number): Promise<Segment & { size: number }> => {
    const path = join(dir, segmentName(number));
    if (!numbers.includes(number)) throw new DamageError(`${path} is missing`);
    const bytes = await disk.read(path);
    const segment = decodeSegment(bytes, path);
    if (segment.number !== number) throw new DamageError(`${path} has been renamed`);
    return { ...segment, size: bytes.length };
  };
  const last = await read(newest);
  const segments = [last];
  for (let after = last; after.number > last.first;) {
    const segment = await read(after.number - 1);
    if (segment.intactBytes !== after.previousBytes) {
      const path = join(dir, segmentName(segment.number));
      throw new DamageError(`${path} is damaged at byte ${segment.intactBytes}`);
    }
    segments.unshift((after = segment));
  }
  leftovers.push(...numbers.filter((number) => number < last.first).map(segmentName));
  const records = segments.flatMap((segment) => segment.records);
  return { records, last, tornBytes: last.size - last.intactBytes, leftovers };
}
