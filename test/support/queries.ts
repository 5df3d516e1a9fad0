import { inspect } from 'node:util';

import { expect, vi } from 'vitest';

import type { Ledger } from '../../src/ledger/ledger.js';
import type { Page } from '../../src/ledger/simulator.js';
import type { IndexFile } from '../../src/ledger/state/database.js';
import { type LogFields, type Logger, silentLogger } from '../../src/runtime/logging/logger.js';
import { type Chaincode, query, take } from './ledger.js';

export function indexFile(
  name: string,
  fields: string[],
  collection = '',
  filter?: object,
): IndexFile {
  const index = { fields, partial_filter_selector: filter };
  const content = Buffer.from(JSON.stringify({ index, ddoc: name, name, type: 'json' }));
  return { collection, path: `${name}.json`, content };
}

/** Writes each value as JSON, or as it is if it is bytes. Undefined deletes the key. */
export function writing(values: Iterable<readonly [string, unknown]>, collection = ''): Chaincode {
  return async (simulator) => {
    for (const [key, value] of values) {
      const bytes = Buffer.isBuffer(value) ? value : Buffer.from(JSON.stringify(value) ?? '');
      if (collection === '') simulator.putState('cc', key, bytes);
      else await simulator.putPrivateData('cc', collection, key, bytes);
    }
  };
}

export function find(
  ledger: Ledger,
  mango: object,
  options: { collection?: string; page?: Page } = {},
) {
  return query(ledger, async (simulator) => {
    const { collection = '', page } = options;
    const results = await simulator.executeQuery('cc', collection, JSON.stringify(mango), page);
    const rows = await take(results);
    return { rows, keys: rows.map(({ key }) => key), bookmark: await results.bookmarkAndClose() };
  });
}

/** The keys of every page, in order. */
export async function findInPages(ledger: Ledger, mango: object, pageSize: number) {
  const keys: string[] = [];
  for (let bookmark = ''; ;) {
    const page = await find(ledger, mango, { page: { pageSize, bookmark } });
    keys.push(...page.keys);
    if (page.keys.length < pageSize) return keys;
    bookmark = page.bookmark;
  }
}

export function recordingLogger() {
  const lines: string[] = [];
  const record = (message: string, fields?: LogFields) =>
    void lines.push(`${message} ${inspect(fields)}`);
  const logger: Logger = {
    ...silentLogger,
    info: record,
    warn: record,
    error: record,
    with: () => logger,
  };
  const count = (text: string) => lines.filter((line) => line.includes(text)).length;
  /** Resolves once every index that was begun is complete. */
  const built = () =>
    vi.waitFor(() => expect(count('Built an index')).toBe(count('Building an index')), {
      interval: 2,
      timeout: 20_000,
    });
  return { logger, lines, count, built };
}
