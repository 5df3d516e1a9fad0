// A server that speaks CouchDB's protocol: express-pouchdb in memory, behind a front that adds what
// it lacks (credentials, security objects and bookmarks, as CouchDB's manual has them) and faults.
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import { createRequire } from 'node:module';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';

import { onTestFinished } from 'vitest';

import type { CouchSettings } from '../../src/ledger/state/couch/client.js';

export interface CouchRequest {
  method: string;
  /** Decoded, without the query string. */
  path: string;
  body: Record<string, unknown> | undefined;
}

/** An error to answer with, or to drop the connection before or after doing what was asked. */
type Fault = { status: number; error: string } | 'refuse' | 'lose answer' | undefined;

export const PASSWORD = 'hush-pa55word';
const AUTHORIZATION = `Basic ${Buffer.from(`admin:${PASSWORD}`).toString('base64')}`;

const require = createRequire(import.meta.url);
const PouchDB = require('pouchdb-core').plugin(require('pouchdb-adapter-memory'));

// Every server listens to it.
PouchDB.setMaxListeners(0);

export async function startCouch() {
  const app = require('express-pouchdb')({
    mode: 'minimumForPouchDB',
    overrideMode: { include: ['routes/find'], exclude: ['compression'] },
  });
  await app.setPouchDB(PouchDB.defaults({ adapter: 'memory', prefix: `${randomUUID()}-` }));

  const serve = async (incoming: IncomingMessage, response: ServerResponse) => {
    const sent = await text(incoming);
    const request: CouchRequest = {
      method: incoming.method ?? '',
      path: decodeURIComponent(incoming.url?.split('?')[0] ?? ''),
      body: sent.startsWith('{') ? JSON.parse(sent) : undefined,
    };
    const answer = (status: number, body: unknown) =>
      response.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
    couch.requests.push(structuredClone(request));
    const fault = await couch.intercept(request);
    if (fault === 'refuse') return response.destroy();
    if (typeof fault === 'object') return answer(fault.status, { ...fault, reason: 'as told' });
    if (request.path !== '/' && incoming.headers.authorization !== AUTHORIZATION) {
      return answer(401, { error: 'unauthorized', reason: 'Name or password is incorrect.' });
    }
    if (request.path.endsWith('/_security')) return answer(200, { ok: true });
    if (request.path.endsWith('/_find')) addBookmarks(request.body ?? {}, response);
    // Without an end, PouchDB stops at U+00FF.
    if (request.path.endsWith('/_all_docs') && request.body?.['limit'] !== undefined) {
      request.body['endkey'] ??= '\u{10ffff}';
    }
    if (fault === 'lose answer') Object.assign(response, { end: () => response.destroy() });
    app(Object.assign(incoming, { body: request.body ?? {}, _body: true }), response);
  };
  const server = createServer((incoming, response) => {
    serve(incoming, response).catch(() => response.destroy());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const address = `127.0.0.1:${(server.address() as AddressInfo).port}`;

  const call = async (method: string, path: string, body?: unknown) => {
    const headers = { authorization: AUTHORIZATION, 'content-type': 'application/json' };
    const init = { method, headers, body: JSON.stringify(body) };
    return JSON.parse(await (await fetch(`http://${address}/${path}`, init)).text());
  };
  const couch = {
    requests: [] as CouchRequest[],
    intercept: (() => undefined) as (request: CouchRequest) => Fault | Promise<Fault>,
    call,
    settings: {
      couchDBAddress: address,
      username: 'admin',
      password: PASSWORD,
      maxRetries: 0,
      maxRetriesOnStartup: 0,
      requestTimeout: 30_000,
      internalQueryLimit: 1000,
      maxBatchUpdateSize: 500,
      createGlobalChangesDB: false,
      cacheSize: 64,
    } satisfies CouchSettings,
    /** A database's documents by ID, without their revisions and digests. */
    async documents(database: string): Promise<Record<string, unknown>> {
      const path = `${encodeURIComponent(database)}/_all_docs?include_docs=true&attachments=true`;
      const { rows } = await call('GET', path);
      const dropped = ['_id', '_rev', 'digest', 'revpos'];
      const tidy = (doc: unknown) =>
        JSON.parse(JSON.stringify(doc, (name, it) => (dropped.includes(name) ? undefined : it)));
      return Object.fromEntries(
        rows.map(({ id, doc }: { id: string; doc: unknown }) => [id, tidy(doc)]),
      );
    },
  };
  onTestFinished(async () => {
    server.closeAllConnections();
    await new Promise((resolve) => server.close(resolve));
  });
  return couch;
}

/** A bookmark counts the results that went before. As in CouchDB, `skip` applies after it. */
function addBookmarks(query: Record<string, unknown>, response: ServerResponse) {
  const skip = Number(query['bookmark'] ?? 0) + Number(query['skip'] ?? 0);
  query['skip'] = skip;
  delete query['bookmark'];
  const send = (sent: Buffer) => {
    const found = JSON.parse(sent.toString());
    const bookmark = found.docs && String(skip + found.docs.length);
    response.end(JSON.stringify({ ...found, bookmark }));
  };
  Object.assign(response, { send });
}
