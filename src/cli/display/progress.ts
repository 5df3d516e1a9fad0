import type { Writable } from 'node:stream';
import type { WriteStream } from 'node:tty';

const DEFAULT_COLUMNS = 80;
const ERASE_LINE = '\r\x1b[K';
const SPINNER = '⠋⠙⠹⠸⠼⠴⠦⠧⠇⠏';
const FRAME_MS = 100;
/** Quicker work shows nothing, so that nothing flickers. */
const QUIET_MS = 1000;
const REPORT_EVERY_MS = 10_000;

export type MaybeTerminal = Writable & Partial<Pick<WriteStream, 'isTTY' | 'columns'>>;

export interface StatusLine {
  readonly show: (text: string) => void;
  readonly clear: () => void;
}

/** One line that is redrawn in place. Undefined unless `stream` is a terminal that can do so. */
export function statusLine(
  stream: MaybeTerminal,
  term: string | undefined,
): StatusLine | undefined {
  if (!stream.isTTY || term === 'dumb') return undefined;
  let isShown = false;
  return {
    show(text) {
      // A line that wraps, or that holds a line break, cannot be erased.
      const fitted = text
        .replace(/\p{Cc}/gu, ' ')
        .slice(0, (stream.columns || DEFAULT_COLUMNS) - 1);
      stream.write(ERASE_LINE + fitted);
      isShown = true;
    },
    clear() {
      if (isShown) stream.write(ERASE_LINE);
      isShown = false;
    },
  };
}

/**
 * Says what a command is waiting for: with a spinner on a terminal, and elsewhere through `report`,
 * seldom enough that a script which captures both streams sees nothing from ordinary work.
 */
export class Activity {
  #timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly line: StatusLine | undefined,
    private readonly report: (text: string) => void,
  ) {}

  /** Ends the step before. `step` reads like "Waiting for block 7". */
  begin(step: string): void {
    this.end();
    const started = performance.now();
    const tick = (): void => this.#show(step, performance.now() - started);
    this.#timer = setInterval(tick, this.line ? FRAME_MS : REPORT_EVERY_MS).unref();
  }

  end(): void {
    clearInterval(this.#timer);
    this.line?.clear();
  }

  #show(step: string, elapsedMs: number): void {
    const text = `${step} (${Math.round(elapsedMs / 1000)}s)`;
    if (!this.line) return this.report(text);
    const frame = SPINNER.charAt(Math.floor(elapsedMs / FRAME_MS) % SPINNER.length);
    if (elapsedMs >= QUIET_MS) this.line.show(`${frame} ${text}`);
  }
}
