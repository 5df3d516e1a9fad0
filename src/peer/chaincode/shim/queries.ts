import type { Results } from '../../../ledger/state/reader.js';
import { QueryResponse, QueryResponseMetadata } from '../../../wire/pb/chaincode.js';

/** Part of the protocol: how far the peer reads ahead decides a range's read set. */
const BATCH_ROWS = 100;
const MAX_OPEN_ITERATORS = 1_000;

/** Encoded rows. Only those of a paginated query have a bookmark. */
export interface Rows extends Results<Buffer> {
  readonly bookmarkAndClose?: (() => Promise<string>) | undefined;
}

interface Query {
  readonly rows: Rows;
  readonly limit: number;
  /** Read, but not sent yet. */
  pending: Buffer[];
  count: number;
}

/** The iterators of one call. Each method resolves to an encoded QueryResponse. */
export class OpenQueries {
  private readonly open = new Map<string, Query>();
  private lastId = 0;

  /** Takes over `rows`, and gives their first batch. At most `limit` rows are ever read. */
  async start(rows: Rows, limit: number): Promise<Buffer> {
    if (this.open.size >= MAX_OPEN_ITERATORS) {
      await rows.close();
      throw new Error(
        `the transaction has ${MAX_OPEN_ITERATORS} query iterators open: close those that are ` +
          'no longer needed',
      );
    }
    const id = String(++this.lastId);
    this.open.set(id, { rows, limit, pending: [], count: 0 });
    return this.next(id);
  }

  async next(id: string): Promise<Buffer> {
    const query = this.open.get(id);
    if (query === undefined) throw new Error('query iterator not found');
    try {
      const batch = await fullBatch(query);
      if (batch !== undefined) return encodeBatch(id, batch, { hasMore: true });
      const metadata = await pageMetadata(query);
      await this.release(id);
      return encodeBatch(id, query.pending, { metadata });
    } catch (error) {
      await this.release(id);
      throw error;
    }
  }

  async close(id: string): Promise<Buffer> {
    await this.release(id);
    return QueryResponse.encode({ id });
  }

  async closeAll(): Promise<void> {
    for (const id of this.open.keys()) await this.release(id);
  }

  private async release(id: string): Promise<void> {
    const query = this.open.get(id);
    this.open.delete(id);
    await query?.rows.close();
  }
}

/**
 * Reads until a row lies beyond a full batch, which proves that there is more, or else to the end.
 * A page always goes in one piece.
 */
async function fullBatch(query: Query): Promise<Buffer[] | undefined> {
  while (query.count < query.limit) {
    const row = await query.rows.next();
    if (row === undefined) break;
    query.count++;
    const { pending } = query;
    if (pending.length === BATCH_ROWS && query.rows.bookmarkAndClose === undefined) {
      query.pending = [row];
      return pending;
    }
    pending.push(row);
  }
  return undefined;
}

async function pageMetadata({ rows, count }: Query): Promise<Buffer | undefined> {
  if (rows.bookmarkAndClose === undefined) return undefined;
  const bookmark = await rows.bookmarkAndClose();
  return QueryResponseMetadata.encode({ fetchedRecordsCount: count, bookmark });
}

function encodeBatch(
  id: string,
  rows: readonly Buffer[],
  rest: { hasMore?: boolean; metadata?: Buffer | undefined },
): Buffer {
  const results = rows.map((resultBytes) => ({ resultBytes }));
  return QueryResponse.encode({ id, results, ...rest });
}
