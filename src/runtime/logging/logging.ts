import { pino } from 'pino';
import { messageOf } from '../../wire/errors.js';
import {
  abridged,
  JSON_FORMAT,
  type LineFormat,
  LOGFMT_FORMAT,
  plainFields,
  TEXT_FORMAT,
} from './format.js';
import type { LogFields, Logger, Logging, LogLevel, LogTally } from './logger.js';
import { callerOf, patternFormat } from './pattern.js';
import { LogSpec, severity } from './spec.js';

const SEVERITY = {
  debug: severity('debug'),
  info: severity('info'),
  warn: severity('warn'),
  error: severity('error'),
};

const NAMED_FORMATS = new Map([
  ['', TEXT_FORMAT],
  ['text', TEXT_FORMAT],
  ['json', JSON_FORMAT],
  ['logfmt', LOGFMT_FORMAT],
]);

export interface LoggingOptions {
  /** `info` when absent. */
  readonly spec?: string | undefined;
  /** `text`, which is the default, `json`, `logfmt` or one of Fabric's patterns. */
  readonly format?: string | undefined;
  /** Takes whole lines. */
  readonly output: { write(line: string): unknown };
}

/** Shared by all the loggers of a module, so that a new spec reaches them in one assignment. */
interface Threshold {
  severity: number;
}

interface Sink {
  readonly showsCaller: boolean;
  write(level: LogLevel, entry: object, caller: string): void;
  readonly checked: Record<LogLevel, number>;
  readonly written: Record<LogLevel, number>;
}

export function createLogging({ output, format = '', spec }: LoggingOptions): Logging {
  return new PinoLogging(output, formatOf(format), spec);
}

/** Logging as `FABRIC_LOGGING_SPEC` and `FABRIC_LOGGING_FORMAT` ask for it. */
export function loggingFromEnv(
  env: Readonly<Record<string, string | undefined>>,
  output: LoggingOptions['output'],
  defaultSpec = 'info',
): Logging {
  const { format, problem } = usableFormat(env.FABRIC_LOGGING_FORMAT ?? '');
  const logging = new PinoLogging(output, format);
  try {
    logging.setSpec(env.FABRIC_LOGGING_SPEC || defaultSpec);
  } catch (cause) {
    throw new Error(`FABRIC_LOGGING_SPEC: ${messageOf(cause)}`, { cause });
  }
  if (problem) logging.logger('settings').warn(`FABRIC_LOGGING_FORMAT has no effect: ${problem}`);
  return logging;
}

function formatOf(text: string): LineFormat {
  return NAMED_FORMATS.get(text.trim().toLowerCase()) ?? patternFormat(text);
}

/** How the log looks is no reason to keep a node from starting. */
function usableFormat(text: string): { format: LineFormat; problem?: string } {
  try {
    return { format: formatOf(text) };
  } catch (error) {
    return { format: TEXT_FORMAT, problem: messageOf(error) };
  }
}

class PinoLogging implements Logging {
  readonly #sink: Sink;
  readonly #thresholds = new Map<string, Threshold>();
  #spec: LogSpec;

  constructor(output: LoggingOptions['output'], format: LineFormat, spec = '') {
    const options = {
      level: 'debug',
      base: null,
      timestamp: (): string => `,"ts":${Date.now() / 1000}`,
      formatters: { level: (level: string): object => ({ level }) },
    };
    let json = '';
    const serializer = pino(options, { write: (line) => void (json = line) });
    this.#spec = new LogSpec(spec);
    this.#sink = {
      showsCaller: format.showsCaller ?? false,
      write(level, entry, caller): void {
        serializer[level](entry);
        output.write(format.render(json, caller));
      },
      checked: { debug: 0, info: 0, warn: 0, error: 0 },
      written: { debug: 0, info: 0, warn: 0, error: 0 },
    };
  }

  logger(module: string): Logger {
    const threshold = this.#thresholds.get(module) ?? { severity: this.#severityOf(module) };
    this.#thresholds.set(module, threshold);
    return new ModuleLogger(this.#sink, module, threshold, {});
  }

  spec(): string {
    return this.#spec.toString();
  }

  setSpec(spec: string): void {
    this.#spec = new LogSpec(spec);
    for (const [module, threshold] of this.#thresholds) {
      threshold.severity = this.#severityOf(module);
    }
  }

  tally(): LogTally {
    return { checked: { ...this.#sink.checked }, written: { ...this.#sink.written } };
  }

  #severityOf(module: string): number {
    return severity(this.#spec.levelOf(module));
  }
}

class ModuleLogger implements Logger {
  constructor(
    private readonly sink: Sink,
    private readonly module: string,
    private readonly threshold: Threshold,
    private readonly fields: LogFields,
  ) {}

  debug(message: string, fields?: LogFields): void {
    this.log('debug', message, fields);
  }

  info(message: string, fields?: LogFields): void {
    this.log('info', message, fields);
  }

  warn(message: string, fields?: LogFields): void {
    this.log('warn', message, fields);
  }

  error(message: string, fields?: LogFields): void {
    this.log('error', message, fields);
  }

  isEnabled(level: LogLevel): boolean {
    return SEVERITY[level] >= this.threshold.severity;
  }

  with(fields: LogFields): Logger {
    return new ModuleLogger(this.sink, this.module, this.threshold, { ...this.fields, ...fields });
  }

  private log(level: LogLevel, message: string, fields: LogFields | undefined): void {
    this.sink.checked[level]++;
    if (!this.isEnabled(level)) return;
    this.sink.written[level]++;
    const entry = {
      name: this.module,
      msg: abridged(message),
      ...plainFields({ ...this.fields, ...fields }),
    };
    // eslint-disable-next-line @typescript-eslint/unbound-method -- it only marks a stack frame
    const caller = this.sink.showsCaller ? callerOf(this[level]) : '';
    this.sink.write(level, entry, caller);
  }
}
