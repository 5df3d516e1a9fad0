// The JSON that users hand to commands. As in Go, names match in any case and null means absent.
import type { Collection } from './definition.js';
import { isMapping } from '../../runtime/yaml.js';
import { messageOf } from '../../wire/errors.js';
import { parseJson } from '../../wire/json.js';

const MAX_INT32 = 2 ** 31 - 1;
const MAX_UINT64 = 2n ** 64n - 1n;
const BASE64 = /^[A-Za-z0-9+/]*={0,2}$/;
const STRING_OR_NUMBER = /"(?:[^"\\]|\\.)*"|[-\d][\d.eE+-]*/g;
const CALL_KEYS =
  "JSON chaincode parameters must contain the following keys: 'Args' or 'Function' and 'Args'";

/** Reads `{"Args": [...]}` or `{"Function": "...", "Args": [...]}`. */
export function parseCall(json: string): string[] {
  if (json === '{}') throw new Error(`empty ${CALL_KEYS}`);
  const call = fieldsOf(
    parse(json, 'chaincode argument error'),
    'chaincode argument error: the call',
  );
  if (!call.has('args') || [...call.keys()].some((key) => key !== 'args' && key !== 'function')) {
    throw new Error(`non-empty ${CALL_KEYS}`);
  }
  const args = call.get('args') ?? [];
  const name = call.get('function') ?? '';
  if (
    !Array.isArray(args) ||
    !args.every((arg) => typeof arg === 'string') ||
    typeof name !== 'string'
  ) {
    throw new Error(
      'chaincode argument error: the function and each argument must be a string, such as "10"',
    );
  }
  return name === '' ? args : [name, ...args];
}

/** Reads `{"name": "<base64>", ...}`. The values are secrets: no error quotes them. */
export function parseTransient(json: string): Map<string, Buffer> {
  const problem = 'error parsing transient string';
  const entries = parse(json || '{}', problem) ?? {};
  if (!isMapping(entries)) throw new Error(`${problem}: give a JSON object of base64 values`);
  return new Map(
    Object.entries(entries).map(([name, value]) => {
      // The base64 tool wraps its output.
      const encoded = typeof value === 'string' ? value.replace(/[\r\n]/g, '') : undefined;
      if (encoded === undefined || encoded.length % 4 !== 0 || !BASE64.test(encoded)) {
        throw new Error(`${problem}: illegal base64 data in ${JSON.stringify(name)}`);
      }
      return [name, Buffer.from(encoded, 'base64')];
    }),
  );
}

/** Reads the file of `--collections-config`. */
export function parseCollections(json: string): Collection[] {
  // Integers too long for a double become strings, so that they survive parsing.
  const exact = json.replace(STRING_OR_NUMBER, (token) =>
    /^\d{16,}$/.test(token) ? `"${token}"` : token,
  );
  const items = parse(exact, 'could not parse the collection configuration') ?? [];
  if (!Array.isArray(items)) throw new Error('the file must hold a list of collections');
  return items.map((item) => readCollection(fieldsOf(item, 'each collection')));
}

function readCollection(fields: Fields): Collection {
  const policy = fieldsOf(fields.get('endorsementpolicy') ?? {}, 'endorsementPolicy');
  return {
    name: typed(fields, 'name', ''),
    policy: typed(fields, 'policy', ''),
    requiredPeerCount: peerCount(fields, 'requiredPeerCount'),
    maxPeerCount: peerCount(fields, 'maxPeerCount'),
    blockToLive: blockCount(fields.get('blocktolive') ?? 0),
    memberOnlyRead: typed(fields, 'memberOnlyRead', false),
    memberOnlyWrite: typed(fields, 'memberOnlyWrite', false),
    endorsementPolicy: {
      signaturePolicy: typed(policy, 'signaturePolicy', ''),
      channelConfigPolicy: typed(policy, 'channelConfigPolicy', ''),
    },
  };
}

/** By lower-case name. */
type Fields = ReadonlyMap<string, unknown>;

function fieldsOf(value: unknown, what: string): Fields {
  if (!isMapping(value)) throw new Error(`${what} must be a JSON object`);
  return new Map(Object.entries(value).map(([name, field]) => [name.toLowerCase(), field]));
}

function typed<Value>(fields: Fields, name: string, zero: Value): Value {
  const value = fields.get(name.toLowerCase()) ?? zero;
  if (typeof value !== typeof zero) throw new Error(`${name} must be a ${typeof zero}`);
  return value as Value;
}

function peerCount(fields: Fields, name: string): number | undefined {
  const value = fields.get(name.toLowerCase()) ?? undefined;
  if (value === undefined) return undefined;
  if (typeof value === 'number' && Number.isInteger(value) && Math.abs(value) <= MAX_INT32)
    return value;
  throw new Error(`${name} must be a whole number`);
}

function blockCount(value: unknown): bigint {
  const digits = typeof value === 'number' || typeof value === 'string' ? String(value) : '';
  if (/^\d+$/.test(digits) && BigInt(digits) <= MAX_UINT64) return BigInt(digits);
  throw new Error(`blockToLive must be a whole number from 0 to ${MAX_UINT64}`);
}

function parse(json: string, problem: string): unknown {
  try {
    return parseJson(json);
  } catch (cause) {
    throw new Error(`${problem}: ${messageOf(cause)}`, { cause });
  }
}
