import { pino, type Logger as Pino } from 'pino';
import { messageOf } from '../../wire/errors.js';
import { jsonLine, plainFields, textLine } from './format.js';
import type { LogFields, Logger, Logging, LogLevel, LogTally } from './logger.js';
import { LogSpec, severity } from './spec.js';

const SEVERITY = {
  debug: severity('debug'),
  info: severity('info'),
  warn: severity('warn'),
  error: severity('error'),
};

export interface LoggingOptions {
  /** `info` when absent. */
  readonly spec?: string | undefined;
  readonly format?: 'text' | 'json' | undefined;
  /** Takes whole lines. */
  readonly output: { write(line: string): unknown };
}

/** Shared by all the loggers of a module, so that a new spec reaches them in one assignment. */
interface Threshold {
  severity: number;
}

interface Sink {
  readonly pino: Pino;
  readonly checked: Record<LogLevel, number>;
  readonly written: Record<LogLevel, number>;
}

export function createLogging(options: LoggingOptions): Logging {
  return new PinoLogging(options);
}

/** Logging as `FABRIC_LOGGING_SPEC` and `FABRIC_LOGGING_FORMAT` ask for it. */
export function loggingFromEnv(
  env: Readonly<Record<string, string | undefined>>,
  output: LoggingOptions['output'],
  defaultSpec = 'info',
): Logging {
  const format = env.FABRIC_LOGGING_FORMAT ?? '';
  const logging = createLogging({ output, format: format === 'json' ? 'json' : 'text' });
  try {
    logging.setSpec(env.FABRIC_LOGGING_SPEC || defaultSpec);
  } catch (cause) {
    throw new Error(`FABRIC_LOGGING_SPEC: ${messageOf(cause)}`, { cause });
  }
  if (!['', 'json', 'text'].includes(format)) {
    logging.logger('settings').info('FABRIC_LOGGING_FORMAT has no effect unless it is "json"');
  }
  return logging;
}

class PinoLogging implements Logging {
  readonly #sink: Sink;
  readonly #thresholds = new Map<string, Threshold>();
  #spec: LogSpec;

  constructor({ spec = '', format, output }: LoggingOptions) {
    const render = format === 'json' ? jsonLine : textLine;
    const options = {
      level: 'debug',
      base: null,
      timestamp: (): string => `,"ts":${Date.now() / 1000}`,
      formatters: { level: (level: string): object => ({ level }) },
    };
    this.#spec = new LogSpec(spec);
    this.#sink = {
      pino: pino(options, { write: (line) => void output.write(render(line)) }),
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
      msg: message,
      ...plainFields({ ...this.fields, ...fields }),
    };
    this.sink.pino[level](entry);
  }
}
