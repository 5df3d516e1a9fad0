import { type DerReader, Tag } from '../der-reader.js';
import * as der from '../der-writer.js';

const UTC_TIME = /^(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)?(Z|[+-]\d{4})$/;
const GENERALIZED_TIME = /^(\d{4})(\d\d)(\d\d)(\d\d)(\d\d)(\d\d)(?:\.\d{0,8}[1-9])?(Z|[+-]\d{4})$/;

export function nextIsTime(reader: DerReader): boolean {
  return reader.nextIs(Tag.utcTime) || reader.nextIs(Tag.generalizedTime);
}

/** Go takes zone offsets everywhere, and fractions of a second in CRLs but not in certificates. */
export function readTime(reader: DerReader, { fractions = false } = {}): Date {
  const short = reader.nextIs(Tag.utcTime);
  const text = reader.content(short ? Tag.utcTime : Tag.generalizedTime).toString('latin1');
  const match = (short ? UTC_TIME : GENERALIZED_TIME).exec(text);
  if (match === null || (!fractions && text.includes('.'))) throw reader.malformed();

  const [, year = '', month = '', day = '', hour = '', minute = '', second = '00', zone] = match;
  const century = short ? (year < '50' ? '20' : '19') : '';
  const local = `${century}${year}-${month}-${day}T${hour}:${minute}:${second}.000Z`;
  const time = new Date(local);
  const offset = zoneMinutes(zone ?? 'Z');
  // Dates such as 30 February roll over instead of failing, so compare with what was written.
  if (time.toJSON() !== local || offset === undefined) throw reader.malformed();
  return new Date(time.getTime() - offset * 60_000);
}

export function encodeTime(time: Date): Buffer {
  const text = time.toISOString().replace(/[-:T]|\.\d+/g, '');
  const year = time.getUTCFullYear();
  return year >= 1950 && year < 2050
    ? der.element(Tag.utcTime, Buffer.from(text.slice(2)))
    : der.element(Tag.generalizedTime, Buffer.from(text));
}

function zoneMinutes(zone: string): number | undefined {
  if (zone === 'Z') return 0;
  const hours = Number(zone.slice(1, 3));
  const minutes = Number(zone.slice(3));
  if (hours > 24 || minutes > 59 || hours + minutes === 0) return undefined;
  return (zone.startsWith('-') ? -1 : 1) * (hours * 60 + minutes);
}
