import type { Row, Value } from './driver.js';
import type { Session } from './session.js';

const PAGE_ROWS = 500;

export interface Condition {
  readonly sql: string;
  readonly values: readonly Value[];
}

export const condition = (sql: string, ...values: Value[]): Condition => ({ sql, values });
export const placeholders = (values: readonly unknown[]): string => values.map(() => '?').join();

export function allOf(conditions: readonly Condition[]): Condition {
  return {
    sql: conditions.map(({ sql }) => `(${sql})`).join(' AND ') || 'TRUE',
    values: conditions.flatMap(({ values }) => values),
  };
}

/**
 * An affiliation and all below it. LIKE would take `_` and `%` in a name for wildcards, and in
 * SQLite ignore case: the registrar of `org_1` would reach into `orgA1` and `ORG_1`.
 */
export function inTree(column: string, root: string): Condition {
  if (root === '') return condition('TRUE');
  const length = [...root].length + 1;
  return condition(`${column} = ? OR substr(${column}, 1, ?) = ?`, root, length, `${root}.`);
}

export interface Selection {
  /** For the metrics. */
  readonly name: string;
  readonly table: string;
  readonly columns: string;
  readonly primaryKey: readonly string[];
  readonly where: readonly Condition[];
}

/**
 * Each page starts after the last row of the one before, so a slow reader holds no lock and no
 * connection. SQLite gives rows in the order of their making, as it does to Fabric CA.
 */
export async function* pagesOf(session: Session, selection: Selection): AsyncGenerator<Row> {
  const { name, table, columns, primaryKey, where } = selection;
  const order = session.dialect.name === 'sqlite3' ? ['rowid'] : primaryKey;
  const position = order.map((column, at) => `${column} AS position${at}`).join();
  let rest: Condition[] = [];
  for (;;) {
    const { sql, values } = allOf([...where, ...rest]);
    const rows = await session.read(
      name,
      `SELECT ${columns}, ${position} FROM ${table} WHERE ${sql}
        ORDER BY ${order.join()} LIMIT ${PAGE_ROWS}`,
      values,
    );
    yield* rows;
    const last = rows[PAGE_ROWS - 1];
    if (!last) return;
    const after = order.map((_, at) => last[`position${at}`] ?? null);
    rest = [condition(`(${order.join()}) > (${placeholders(after)})`, ...after)];
  }
}
