export type Value = string | number | Buffer | null;
export type Row = Readonly<Record<string, Value | undefined>>;

/** What differs between the two databases' SQL. */
export interface Dialect {
  readonly name: 'sqlite3' | 'postgres';
  /** A parameter for a binary column that holds text. In SQLite, text never equals a blob. */
  binary(text: string): Value;
  /** An expression that orders a time column or parameter by the instant that it names. */
  instant(expression: string): string;
  /** An expression that gives a time column as RFC 3339 text in UTC. */
  timeText(column: string): string;
  /** Selects the `name` of each column of the table given as its parameter. */
  readonly columnsOfTable: string;
}

/** Parameters are written `?`. Failures are a StoreError or an UnstorableError. */
export interface Connection {
  query(sql: string, values?: readonly Value[]): Promise<Row[]>;
}

export interface Driver extends Connection {
  readonly dialect: Dialect;
  /** Whether `query` would run inside a transaction that is under way. */
  readonly hasOneConnection: boolean;
  /** Holds the database's write lock while `work` runs. Only one call may be under way. */
  transaction<T>(work: (connection: Connection) => Promise<T>): Promise<T>;
  close(): Promise<void>;
}
