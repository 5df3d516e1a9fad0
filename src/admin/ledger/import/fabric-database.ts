import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';

import { ClassicLevel } from 'classic-level';

import type { Database } from '../../../ledger/storage/database.js';
import { prefixRange } from '../../../ledger/storage/encoding.js';
import { messageOf } from '../../../wire/errors.js';
import { copyFolder } from './source.js';
import type { Workshop } from './takeover.js';

/** Opens a copy, since opening a LevelDB changes it. Undefined if there is no such database. */
export async function openCopy(dir: string, workshop: Workshop): Promise<Database | undefined> {
  if (!existsSync(join(dir, 'CURRENT'))) return undefined;
  const copy = join(workshop.scratch, basename(dir));
  await copyFolder(dir, copy, workshop.progress);
  const database: Database = new ClassicLevel(copy, {
    keyEncoding: 'buffer',
    valueEncoding: 'buffer',
    createIfMissing: false,
  });
  try {
    await database.open();
  } catch (error) {
    const cause = error instanceof Error ? (error.cause ?? error) : error;
    throw new Error(`cannot read a copy of ${dir}: ${messageOf(cause)}`, { cause: error });
  }
  workshop.cleanup.defer(() => database.close());
  return database;
}

/** The entries under a prefix, each with what follows the prefix in its key. */
export async function* entriesUnder(
  database: Database | undefined,
  prefix: string,
): AsyncGenerator<[Buffer, Buffer], void> {
  const range = prefixRange(Buffer.from(prefix));
  for await (const [key, value] of database?.iterator(range) ?? []) {
    yield [key.subarray(range.gte.length), value];
  }
}

/** The text before the first zero byte, and the bytes after it. */
export function splitAtZero(bytes: Buffer): [string, Buffer] {
  const at = bytes.indexOf(0);
  return [bytes.toString('utf8', 0, at), bytes.subarray(at + 1)];
}
