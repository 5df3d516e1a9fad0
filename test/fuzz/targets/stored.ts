// What a node stores, queries and installs.
import { gunzipSync, gzipSync } from 'node:zlib';
import { expect } from 'vitest';
import { checkedIndexFile } from '../../../src/peer/chaincode/index-file.js';
import { decodeRecord, decodeUnframed, encodeRecord } from '../../../src/ledger/blocks/record.js';
import { StorageError } from '../../../src/ledger/errors.js';
import { parseIndexDefinition } from '../../../src/ledger/query/definition.js';
import { resultValue, toDocument } from '../../../src/ledger/query/document.js';
import { QueryError } from '../../../src/ledger/query/errors.js';
import { matches } from '../../../src/ledger/query/match.js';
import { parseQuery } from '../../../src/ledger/query/parse.js';
import { parsePosition } from '../../../src/ledger/reasons.js';
import { parseObject, stringify } from '../../../src/ledger/state/couch/json.js';
import { decodeBookmark, encodeBookmark } from '../../../src/ledger/state/indexes/bookmark.js';
import { decodeValue, encodeValue } from '../../../src/ledger/state/level-format.js';
import { decodeMetadata, encodeMetadata } from '../../../src/ledger/state/metadata.js';
import * as wal from '../../../src/orderer/consensus/wal/segment.js';
import { PackageError, readAll } from '../../../src/peer/chaincode/archive.js';
import { unframer } from '../../../src/peer/chaincode/docker/frames.js';
import { JsonFields } from '../../../src/peer/chaincode/json.js';
import { chaincodeServerOf } from '../../../src/peer/chaincode/launch/connection-file.js';
import { buildPackage, parsePackage, readCode } from '../../../src/peer/chaincode/package.js';
import { openDeploymentPackage } from '../../../src/peer/lscc/package.js';
import { DecodeError } from '../../../src/wire/errors.js';
import { signed, spec } from '../../peer/lscc/packages.js';
import { createCa } from '../../support/organizations.js';
import { keyPolicy } from '../../support/transactions.js';
import type { Target } from '../run.js';
import { block, version } from './chain.js';
import { DOCUMENT, INDEX, bytes, json, text } from './shapes.js';

const QUERY = json({
  selector: {
    $or: [{ a: { $gt: 1, $mod: [2, 1] } }, { b: { $regex: '^(é|x{2,3})\\p{L}*' } }],
    c: { $elemMatch: { d: { $type: 'null' } }, $size: 2, $all: [1] },
    'e.f': { $not: { $in: [false, 'x'] }, $exists: true },
  },
  ...{ sort: [{ a: 'desc' }], fields: ['a', 'c.1'], limit: 5, skip: 1, use_index: ['d', 'n'] },
});
const PLAN = { descending: false } as Parameters<typeof decodeBookmark>[0];

const chaincode = await buildPackage({ type: 'node', path: '', label: 'a' }, [
  { name: `src/${'long/'.repeat(40)}é.js`, content: bytes('1') },
  { name: 'META-INF/statedb/couchdb/indexes/a.json', content: bytes(INDEX) },
]);
const deployment = spec('a:1', ['init'], bytes('code'));
const opened = await parsePackage(chaincode);
const segment = wal.encodeSegment({ number: 1, first: 1, previousBytes: 0 }, [bytes('one')]);

const query = parseQuery(QUERY);

export const STORED: Record<string, Target> = {
  'block file record': {
    seeds: [encodeRecord(block.header, [bytes('one'), bytes('two')], [bytes('meta')])],
    parse: (input) => [decodeRecord(input), decodeUnframed(input.subarray(1))],
  },
  'write-ahead log': {
    seeds: [Buffer.concat([segment, wal.encodeFrame([bytes('two')], 1, segment.length)])],
    parse(input) {
      const found = wal.decodeSegment(input, 'wal').records.join();
      expect(['one', 'one,two']).toContain(found);
    },
    refusals: [wal.DamageError],
  },
  'stored value': {
    seeds: [encodeValue({ version, metadata: encodeMetadata(keyPolicy(bytes('p'))) }, bytes('v'))],
    parse: (input) => decodeMetadata(decodeValue(input).metadata),
    refusals: [StorageError, DecodeError],
  },
  query: text(
    (it) => matches(parseQuery(it).selector, toDocument('k', bytes(DOCUMENT))),
    [QUERY],
    QueryError,
  ),
  'queried value': {
    seeds: [DOCUMENT],
    parse(input) {
      const document = toDocument('k', input);
      return [matches(query.selector, document), resultValue(document, query.fields)];
    },
    refusals: [QueryError],
  },
  'CouchDB value': { seeds: [DOCUMENT], parse: (input) => stringify(parseObject(input) ?? {}) },
  'index definition': text(parseIndexDefinition, [INDEX], QueryError),
  bookmark: text((it) => decodeBookmark(PLAN, it), [encodeBookmark(PLAN, bytes('k'))], QueryError),
  'transaction position': text(parsePosition, ['12:3']),

  'package, compressed': {
    seeds: [chaincode],
    parse: parsePackage,
    refusals: [PackageError],
    share: 0.2,
  },
  'package of the 1.x lifecycle': {
    seeds: [deployment, signed(deployment, "OR('Org1MSP.admin')")],
    parse: openDeploymentPackage,
    refusals: [PackageError],
  },
  'package, outer archive': {
    seeds: [gunzipSync(chaincode)],
    parse: (input) => parsePackage(gzipSync(input)),
    refusals: [PackageError],
    share: 0.2,
  },
  'package, code archive': {
    seeds: [gunzipSync(opened.code)],
    async parse(input) {
      for await (const { content } of readCode({ ...opened, code: gzipSync(input) }))
        await readAll(content);
    },
    refusals: [PackageError],
    share: 0.2,
  },
  'connection.json': {
    seeds: [
      json({
        address: 'a:1',
        dial_timeout: '3s',
        tls_required: true,
        root_cert: createCa('ca').certPem.toString(),
      }),
    ],
    parse: (input) => chaincodeServerOf(new JsonFields('connection.json', input)),
    refusals: [PackageError],
  },
  'index file': {
    seeds: [INDEX],
    parse: (content) =>
      checkedIndexFile({ name: 'META-INF/statedb/couchdb/indexes/a.json', content }),
    refusals: [Error],
  },
  'container output': { seeds: ['\x01\0\0\0\0\0\0\x02ab'], parse: (input) => unframer()(input) },
};
