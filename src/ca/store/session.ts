import pLimit from 'p-limit';
import type { Metrics } from '../../runtime/metrics.js';
import type { Connection, Dialect, Driver, Row, Value } from './driver.js';
import { StoreError } from './store.js';

const MAX_WAITING_CALLS = 2000;

/** Runs a statement. `name` labels it in the metrics. */
type Run = (name: string, sql: string, values?: readonly Value[]) => Promise<Row[]>;

/** The tables' way to the database, within a transaction or outside one. */
export interface Session {
  readonly dialect: Dialect;
  readonly read: Run;
  /** Gives the rows of the statement's RETURNING clause. */
  readonly write: Run;
  /** Joins the transaction under way, or starts one. */
  atomically<T>(work: (session: Session) => Promise<T>): Promise<T>;
}

type Measure = (connection: Connection, api: 'Select' | 'Exec') => Run;

function measuring(metrics: Metrics, caName: string): Measure {
  const labels = ['ca_name', 'func_name', 'dbapi_name'] as const;
  const count = metrics.counter({
    name: 'db_api_request_count',
    help: "Statements sent to a CA's database.",
    labels,
  });
  const duration = metrics.histogram({
    name: 'db_api_request_duration',
    help: "Seconds that a CA's database took to answer a statement.",
    labels,
  });
  return (connection, api) => async (name, sql, values) => {
    const started = performance.now();
    try {
      return await connection.query(sql, values);
    } finally {
      const series = { ca_name: caName, func_name: name, dbapi_name: api };
      count.with(series).add();
      duration.with(series).observe((performance.now() - started) / 1000);
    }
  };
}

/** The session outside any transaction. Every write takes the lock, so none can upset a check. */
export class Database implements Session {
  readonly dialect: Dialect;
  private readonly turns = pLimit(1);
  private readonly calls = new Set<Promise<unknown>>();
  private readonly measure: Measure;
  private closing: Promise<void> | undefined;

  constructor(
    private readonly driver: Driver,
    metrics: Metrics,
    caName: string,
  ) {
    this.dialect = driver.dialect;
    this.measure = measuring(metrics, caName);
  }

  readonly read: Run = (...statement) => {
    const read = (): Promise<Row[]> => this.measure(this.driver, 'Select')(...statement);
    return this.admit(this.driver.hasOneConnection ? () => this.turns(read) : read);
  };

  readonly write: Run = (...statement) => this.atomically((within) => within.write(...statement));

  atomically<T>(work: (session: Session) => Promise<T>): Promise<T> {
    const transact = (): Promise<T> => this.driver.transaction((it) => this.within(it, work));
    return this.admit(() => this.turns(transact));
  }

  /** Lets the calls under way finish, and refuses new ones. */
  close(): Promise<void> {
    return (this.closing ??= Promise.allSettled(this.calls).then(() => this.driver.close()));
  }

  private async admit<T>(start: () => Promise<T>): Promise<T> {
    if (this.closing) throw new StoreError('the database is closed');
    if (this.calls.size >= MAX_WAITING_CALLS)
      throw new StoreError(`${MAX_WAITING_CALLS} calls are waiting for the database; try again`);
    const call = start();
    this.calls.add(call);
    return call.finally(() => this.calls.delete(call));
  }

  private async within<T>(connection: Connection, work: (it: Session) => Promise<T>): Promise<T> {
    let isOver = false;
    // A straggler of work that has failed must not run in the next caller's transaction.
    const guarded: Connection = {
      query: (sql, values) =>
        isOver
          ? Promise.reject(new StoreError('the transaction has ended'))
          : connection.query(sql, values),
    };
    const session: Session = {
      dialect: this.dialect,
      read: this.measure(guarded, 'Select'),
      write: this.measure(guarded, 'Exec'),
      atomically: (nested) => nested(session),
    };
    return work(session).finally(() => (isOver = true));
  }
}
