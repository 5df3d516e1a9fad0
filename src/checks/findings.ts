import { messageOf } from '../wire/errors.js';

export const DAY_MS = 24 * 60 * 60 * 1000;
export const DEFAULT_NOTICE_DAYS = 30;

/** A loader's refusal ends with what to do about it, after a colon or a semicolon. */
const ADVISED =
  /^(.+?)[;:] ((?:check|choose|enrol|give|put|remove|rename|renew|replace|restore|run|set|stop) .+)$/s;

export type Check =
  | 'settings'
  | 'msp'
  | 'key'
  | 'chain'
  | 'expiry'
  | 'node-ous'
  | 'admins'
  | 'tls'
  | 'names'
  | 'channel'
  | 'consenter'
  | 'ports'
  | 'disk';

/** An error stops the node or a part of its work. A warning may come to, or may be intended. */
export type Severity = 'ok' | 'warning' | 'error';

export interface Finding {
  readonly severity: Severity;
  readonly check: Check;
  /** The file or folder at fault or, for a setting that a variable gave, the variable. */
  readonly file: string;
  readonly message: string;
  /** Empty when all is well. */
  readonly remedy: string;
}

/** What the checks of one set-up have found, in order. */
export class Findings {
  readonly #found = new Map<string, Finding>();
  readonly #refusals = new Map<string, Finding>();

  /** `noticeMs` is how long before a certificate expires that a warning is due. */
  constructor(readonly noticeMs = DEFAULT_NOTICE_DAYS * DAY_MS) {}

  get all(): Finding[] {
    return [...this.#found.values()];
  }

  ok(check: Check, file: string, message: string): void {
    this.add({ severity: 'ok', check, file, message, remedy: '' });
  }

  warning(check: Check, file: string, message: string, remedy: string): void {
    this.add({ severity: 'warning', check, file, message, remedy });
  }

  error(check: Check, file: string, message: string, remedy: string): void {
    this.add({ severity: 'error', check, file, message, remedy });
  }

  /** One file often serves several listeners, and what is wrong with it is said once. */
  add(finding: Finding): void {
    this.#found.set(JSON.stringify([finding.check, finding.file, finding.message]), finding);
  }

  /** Runs one of the node's own loading steps, so that the checks refuse just what it does. */
  attempt<T>(check: Check, file: string, remedy: string, load: () => T): T | undefined {
    try {
      return load();
    } catch (error) {
      this.refusal(check, file, remedy, error);
      return undefined;
    }
  }

  /** Records what a loading step threw. `remedy` serves if the error offers none. */
  refusal(check: Check, file: string, remedy: string, error: unknown): void {
    const text = messageOf(error);
    const finding = { severity: 'error', check, file, ...splitAdvice(text, remedy) } as const;
    this.add(finding);
    this.#refusals.set(text, finding);
  }

  /** The warnings and errors, less those that repeat `error` or are about a file that it names. */
  problems(error?: unknown): Finding[] {
    const text = error === undefined ? '' : messageOf(error);
    const isTold = (finding: Finding): boolean =>
      finding === this.#refusals.get(text) || text.includes(` ${finding.file} `);
    return this.all.filter((finding) => finding.severity !== 'ok' && !isTold(finding));
  }
}

export function splitAdvice(text: string, otherwise: string): Pick<Finding, 'message' | 'remedy'> {
  const [, message = text, remedy = otherwise] = ADVISED.exec(text) ?? [];
  return { message, remedy };
}
