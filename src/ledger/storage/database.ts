import { ClassicLevel } from 'classic-level';

import { messageOf } from '../../wire/errors.js';
import { StorageError } from '../errors.js';
import { listFolder } from './folders.js';
import { checkFormat, FORMAT_FILE, markFormat, type StoreFormat } from './format.js';

export type Database = ClassicLevel<Buffer, Buffer>;

/** Opens or creates a LevelDB that is marked with its format and locked until it is closed. */
export async function openDatabase(dir: string, format: StoreFormat): Promise<Database> {
  try {
    if (!(await checkFormat(dir, format))) await claim(dir, format);
    const database: Database = new ClassicLevel(dir, {
      keyEncoding: 'buffer',
      valueEncoding: 'buffer',
    });
    await database.open();
    return database;
  } catch (error) {
    throw explainOpenFailure(error, dir, format);
  }
}

/** Throws if the folder holds a LevelDB without a format mark. It changes nothing. */
export async function refuseForeignDatabase(dir: string): Promise<void> {
  const names = await listFolder(dir);
  if (!names.includes('CURRENT') || names.includes(FORMAT_FILE)) return;
  throw new StorageError(
    `${dir} holds a database that ledgerd did not write, perhaps Fabric's: ` +
      'give this node a data folder of its own, which "ledgerd import" can fill from this one',
  );
}

async function claim(dir: string, format: StoreFormat): Promise<void> {
  await refuseForeignDatabase(dir);
  await markFormat(dir, format);
}

function explainOpenFailure(error: unknown, dir: string, format: StoreFormat): StorageError {
  if (error instanceof StorageError) return error;
  const cause = error instanceof Error && error.cause !== undefined ? error.cause : error;
  if (cause instanceof Error && 'code' in cause && cause.code === 'LEVEL_LOCKED') {
    return new StorageError(
      `the ${format.name} in ${dir} is locked by another node: ` +
        'stop that node, or give this one a data folder of its own',
    );
  }
  return new StorageError(`cannot open the ${format.name} in ${dir}: ${messageOf(cause)}`, {
    cause,
  });
}
