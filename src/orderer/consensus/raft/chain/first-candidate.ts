import { sha256 } from '../../../../wire/bytes.js';

/**
 * The founder that stands for election at once, so that a new channel need not wait for a timeout.
 * Fabric's nodes pick the same one, by the varint that starts the last 8 bytes of the name's hash.
 */
export function firstCandidate(channelId: string, founders: number): bigint {
  const bytes = sha256(Buffer.from(channelId)).subarray(24);
  const varint = bytes.subarray(0, bytes.findIndex((byte) => byte < 0x80) + 1);
  const value = varint.reduceRight((high, byte) => (high << 7n) | BigInt(byte & 0x7f), 0n);
  return (value % BigInt(founders)) + 1n;
}
