import { tryParseDuration } from '../../runtime/settings/duration.js';

const RFC_3339 = /^(\d{4}-\d\d-\d\d)T(\d\d:\d\d:\d\d)(?:[.,](\d+))?(Z|[+-]\d\d:\d\d)$/;

/** Undefined unless `text` is an RFC 3339 time that exists. */
export function parseTimestamp(text: string): Date | undefined {
  const [, day, time, fraction = '', zone] = RFC_3339.exec(text) ?? [];
  if (day === undefined) return undefined;
  const local = `${day}T${time}.${fraction.padEnd(3, '0').slice(0, 3)}`;
  // A Date takes 30 February and 24:00, and moves on to the next day.
  if (new Date(`${local}Z`).toJSON() !== `${local}Z`) return undefined;
  const date = new Date(`${local}${zone}`);
  return Number.isNaN(date.getTime()) ? undefined : date;
}

/** A time, a day (its start in UTC), or a distance from `now` such as `-30d` or `+1h30m`. */
export function parseTimeFilter(text: string, now: number): Date | undefined {
  if (!/^[+-]/.test(text)) return parseTimestamp(text.includes('T') ? text : `${text}T00:00:00Z`);
  const [, sign, days] = /^([+-])(\d+)d$/i.exec(text) ?? [];
  const ms = tryParseDuration(days ? `${sign}${Number(days) * 24}h` : text.toLowerCase());
  return ms === undefined ? undefined : new Date(now + ms);
}
