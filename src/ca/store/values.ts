// Values as Fabric CA keeps them in its columns.
import type { Value } from './driver.js';
import { type Attribute, UnstorableError } from './store.js';

/** Go's zero time: the `revoked_at` of a certificate in good standing. */
export const NEVER = new Date('0001-01-01T00:00:00Z');
const LATEST_MS = Date.parse('9999-12-31T23:59:59Z');

export const textOf = (value: Value | undefined): string => value?.toString() ?? '';
export const numberOf = (value: Value | undefined): number => Number(value ?? 0);

export function storable(text: string, what: string): string {
  if (text.includes('\0')) throw new UnstorableError(`${what} cannot contain a NUL character`);
  return text;
}

export const encodeHex = (hex: string): string => hex.toLowerCase().replace(/^0+/, '');

/** Fabric CA compares these as text in SQLite, so the form is that of its driver exactly. */
export function encodeTime(time: Date): string {
  const bounded = new Date(Math.min(Math.max(time.getTime(), NEVER.getTime()), LATEST_MS));
  const text = bounded.toISOString().replace('T', ' ');
  return text.replace(/\.?0{0,3}Z$/, '+00:00');
}

export const decodeTime = (value: Value | undefined): Date => new Date(textOf(value) || NEVER);

export function encodeAttributes(attributes: readonly Attribute[]): string {
  return JSON.stringify(
    attributes.map(({ name, value, ecert }) => ({ name, value, ecert: ecert || undefined })),
  );
}

/** What cannot be read grants nothing, as in Fabric CA, which writes `null` for no attributes. */
export function decodeAttributes(text: string): Attribute[] {
  let list: unknown;
  try {
    list = JSON.parse(text);
  } catch {
    return [];
  }
  if (!Array.isArray(list)) return [];
  return list.flatMap((item: Record<string, unknown> | null) => {
    const { name, value = '', ecert } = item ?? {};
    if (typeof name !== 'string' || typeof value !== 'string') return [];
    return ecert === true ? { name, value, ecert } : { name, value };
  });
}
