import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { StorageError } from '../errors.js';
import { listFolder, makeFolder, moveDurably, syncAncestors } from './folders.js';

export interface StoreFormat {
  /** What the store holds, in words: it is written to disk and shown in errors. */
  readonly name: string;
  readonly version: number;
}

export const FORMAT_FILE = 'FORMAT';
const FORMAT_LINE = /^ledgerd (?<name>.+), format (?<version>\d+)\n$/;

/**
 * Refuses a folder that is marked as another store or a newer format, and tells whether it is marked
 * at all. The mark is a plain file so that it can be read without opening, and so changing, the data.
 */
export async function checkFormat(dir: string, format: StoreFormat): Promise<boolean> {
  if (!(await listFolder(dir)).includes(FORMAT_FILE)) return false;
  const path = join(dir, FORMAT_FILE);
  const found = FORMAT_LINE.exec(await readFile(path, 'utf8'))?.groups;
  if (found?.['name'] !== format.name) {
    throw new StorageError(
      `${path} does not describe a ${format.name}: check the node's data folder setting`,
    );
  }
  if (Number(found['version']) > format.version) {
    throw new StorageError(
      `the ${format.name} in ${dir} has format ${found['version']}, but this ledgerd reads up to ` +
        `format ${format.version}: run the newer ledgerd that wrote it`,
    );
  }
  return true;
}

export async function markFormat(dir: string, format: StoreFormat): Promise<void> {
  await makeFolder(dir);
  await syncAncestors(dir);
  const draft = join(dir, `${FORMAT_FILE}.${process.pid}.tmp`);
  await writeFile(draft, `ledgerd ${format.name}, format ${format.version}\n`, { flush: true });
  await moveDurably(draft, join(dir, FORMAT_FILE));
}
