export type LogLevel = 'debug' | 'info' | 'warn' | 'error';

/** Named values that accompany a message. Errors, buffers and bigints are rendered as text. */
export type LogFields = Readonly<Record<string, unknown>>;

/** The log of one module. Messages and fields may hold users' text: it is escaped on output. */
export interface Logger {
  debug(message: string, fields?: LogFields): void;
  info(message: string, fields?: LogFields): void;
  warn(message: string, fields?: LogFields): void;
  error(message: string, fields?: LogFields): void;
  /** Lets a hot path skip building a message that would be dropped. */
  isEnabled(level: LogLevel): boolean;
  /** The same module's log, with `fields` added to every entry. */
  with(fields: LogFields): Logger;
}

/** The logs of one node. */
export interface Logging {
  /** Modules are dotted names, such as `peer.commit`; each inherits its parent's level. */
  logger(module: string): Logger;
  /** The active logging spec in normal form, such as `chaincode=debug:info`. */
  spec(): string;
  /** Changes the level of every logger at once. A bad spec throws and changes nothing. */
  setSpec(spec: string): void;
  /** Counts of entries by level since logging began. */
  tally(): LogTally;
}

export interface LogTally {
  readonly checked: Readonly<Record<LogLevel, number>>;
  readonly written: Readonly<Record<LogLevel, number>>;
}

const ignore = (): void => undefined;
const NO_ENTRIES = { debug: 0, info: 0, warn: 0, error: 0 };

export const silentLogger: Logger = {
  debug: ignore,
  info: ignore,
  warn: ignore,
  error: ignore,
  isEnabled: () => false,
  with: () => silentLogger,
};

export const silentLogging: Logging = {
  logger: () => silentLogger,
  spec: () => 'fatal',
  setSpec: ignore,
  tally: () => ({ checked: NO_ENTRIES, written: NO_ENTRIES }),
};
