import type { Logger } from '../../../runtime/logging/logger.js';
import { compareUtf8 } from '../../../wire/bytes.js';
import { type IndexDefinition, parseIndexDefinition } from '../../query/definition.js';
import { QueryError } from '../../query/errors.js';
import type { IndexFile } from '../database.js';
import type { KeySpace } from '../keys.js';
import { indexedSpace } from './stored-index.js';

/** Each index costs every write to its keys, on every peer that installs the chaincode. */
const MAX_INDEXES_PER_SPACE = 64;

export interface WantedIndex extends IndexDefinition {
  readonly space: KeySpace;
}

/** The indexes that a chaincode's files define. A file that cannot be used is logged. */
export function wantedIndexes(
  namespace: string,
  files: readonly IndexFile[],
  logger: Logger,
): WantedIndex[] {
  const byCollection = new Map<string, Map<string, WantedIndex>>();
  for (const { collection, path, content } of files.toSorted((a, b) =>
    compareUtf8(a.path, b.path),
  )) {
    const byName = byCollection.get(collection) ?? new Map<string, WantedIndex>();
    byCollection.set(collection, byName);
    try {
      add(byName, {
        ...parseIndexDefinition(content.toString()),
        space: indexedSpace(namespace, collection),
      });
    } catch (error) {
      if (!(error instanceof QueryError)) throw error;
      const fields = { chaincode: namespace, file: path, reason: error.message };
      logger.error('Could not create an index; the chaincode runs without it', fields);
    }
  }
  return [...byCollection.values()].flatMap((byName) => [...byName.values()]);
}

function add(byName: Map<string, WantedIndex>, index: WantedIndex): void {
  const name = JSON.stringify([index.ddoc, index.name]);
  if (byName.size >= MAX_INDEXES_PER_SPACE && !byName.has(name)) {
    throw new QueryError(
      'too_many_indexes',
      `a chaincode's public state, and each collection, may have ${MAX_INDEXES_PER_SPACE} indexes`,
    );
  }
  byName.set(name, index);
}
