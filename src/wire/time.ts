import type { Timestamp } from './pb/timestamp.js';

export function toTimestamp(epochMs: number): Timestamp {
  const seconds = Math.floor(epochMs / 1000);
  return { seconds: BigInt(seconds), nanos: Math.floor((epochMs - seconds * 1000) * 1e6) };
}

export function toEpochMs({ seconds, nanos }: Timestamp): number {
  return Number(seconds) * 1000 + nanos / 1e6;
}
