// A bookmark is a check of which order it belongs to, then the position of the last result in that
// order. It depends on nothing local, so the next page can be asked of any peer.
import { sha256 } from '../../../wire/bytes.js';
import { QueryError, quoted } from '../../query/errors.js';
import type { Plan } from '../../query/planner.js';

/** CouchDB's bookmark when there has been no result. */
const NONE = 'nil';
const CHECK_BYTES = 6;

export function encodeBookmark(plan: Plan, position: Buffer | undefined): string {
  if (position === undefined) return NONE;
  return Buffer.concat([checkOf(plan, position), position]).toString('base64url');
}

export function decodeBookmark(plan: Plan, bookmark: string): Buffer | undefined {
  if (bookmark === '' || bookmark === NONE) return undefined;
  const position = Buffer.from(bookmark, 'base64url').subarray(CHECK_BYTES);
  if (encodeBookmark(plan, position) === bookmark) return position;
  throw new QueryError(
    'invalid_bookmark',
    `Invalid bookmark value: ${quoted(bookmark)}. It is not from this query, or the query's ` +
      'index has changed: start again from the first page',
  );
}

function checkOf({ index, descending }: Plan, position: Buffer): Buffer {
  const order = Buffer.from(`${index?.fingerprint ?? ''}${descending ? '-' : '+'}`);
  return sha256(Buffer.concat([order, position])).subarray(0, CHECK_BYTES);
}
