import { spawn } from 'node:child_process';
import type { ChildProcessByStdio } from 'node:child_process';
import type { Readable } from 'node:stream';
import { stripVTControlCharacters } from 'node:util';
import type { Logger } from '../../../runtime/logging/logger.js';
import { watchOverGroup } from './warden.js';

const TERMINATE_GRACE_MS = 5_000;
/** How long a stray descendant that holds standard output can delay the news of an exit. */
const OUTPUT_GRACE_MS = 200;
const MAX_LINE_CHARS = 16_384;
const QUOTED_CHARS = 4_096;

export interface Exit {
  /** The exit status; undefined for a program that was killed or never started. */
  readonly status: number | undefined;
  /** How it ended, followed by the end of its standard error. */
  readonly description: string;
}

export interface ChildOptions {
  readonly env: Readonly<Record<string, string>>;
  readonly logger: Logger;
  readonly cwd?: string;
  readonly user?: { readonly uid: number; readonly gid: number } | undefined;
  /** Has `description` quote standard output too, where some compilers put their errors. */
  readonly quotesOutput?: boolean;
  /** Ends what the program leaves running when it exits, as a container would. */
  readonly endsGroup?: boolean;
}

/** A program in a process group of its own, whose output goes to the log line by line. */
export class Child {
  /** Never rejects. */
  readonly exited: Promise<Exit>;
  private readonly process: ChildProcessByStdio<null, Readable, Readable>;
  private tail = '';
  private running = true;

  constructor(program: string, args: readonly string[], options: ChildOptions) {
    const { env, cwd, user } = options;
    this.process = spawn(program, args, {
      env,
      cwd,
      ...user,
      detached: true,
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    this.exited = this.watch(options).finally(() => (this.running = false));
    if (options.endsGroup) this.process.on('exit', () => void this.stop());
  }

  /** Runs a program to its end. If `signal` aborts, it is stopped and the reason is thrown. */
  static async run(
    program: string,
    args: readonly string[],
    options: ChildOptions,
    signal: AbortSignal,
  ): Promise<Exit> {
    signal.throwIfAborted();
    const child = new Child(program, args, options);
    const stop = (): void => void child.stop();
    signal.addEventListener('abort', stop);
    const exit = await child.exited;
    signal.removeEventListener('abort', stop);
    signal.throwIfAborted();
    return exit;
  }

  /** Asks the whole group to end, and kills it if it does not. */
  async stop(): Promise<void> {
    this.signal('SIGTERM');
    const timer = setTimeout(() => {
      this.signal('SIGKILL');
      this.process.stderr.destroy();
    }, TERMINATE_GRACE_MS);
    await this.exited;
    clearTimeout(timer);
  }

  /** A script may leave its real work running behind it, so the end of standard error counts too. */
  private async watch({ logger, quotesOutput, endsGroup }: ChildOptions): Promise<Exit> {
    const ending = this.ending();
    if (this.process.pid === undefined) return ending;
    const dismissWarden = watchOverGroup(this.process.pid, TERMINATE_GRACE_MS);
    const { stdout, stderr } = this.process;
    const outputEnded = logLines(stdout, logger);
    const errorsEnded = logLines(stderr, logger);
    for (const quoted of quotesOutput ? [stdout, stderr] : [stderr]) {
      quoted.on('data', (text: string) => (this.tail = (this.tail + text).slice(-QUOTED_CHARS)));
    }
    const [{ status, description }] = await Promise.all([ending, errorsEnded]);
    if (endsGroup) this.signal('SIGKILL');
    const timer = setTimeout(() => stdout.destroy(), OUTPUT_GRACE_MS);
    await Promise.all([outputEnded, dismissWarden()]);
    clearTimeout(timer);
    const tail = stripVTControlCharacters(this.tail).trim();
    return { status, description: tail === '' ? description : `${description}: ${tail}` };
  }

  private ending(): Promise<Exit> {
    return new Promise((resolve) => {
      this.process.on('error', (error) => {
        resolve({ status: undefined, description: error.message });
      });
      this.process.on('exit', (status, signal) => {
        const description = status === null ? `signal: ${signal}` : `exit status ${status}`;
        resolve({ status: status ?? undefined, description });
      });
    });
  }

  private signal(signal: NodeJS.Signals): void {
    const { pid } = this.process;
    if (pid === undefined || !this.running) return;
    try {
      process.kill(-pid, signal);
    } catch {
      // The group is already empty, or the platform has no process groups.
      this.process.kill(signal);
    }
  }
}

export function logLines(output: Readable, logger: Logger): Promise<void> {
  const log = (line: string): void => logger.info(stripVTControlCharacters(line));
  let partial = '';
  output.setEncoding('utf8').on('data', (text: string) => {
    const lines = (partial + text).split(/\r?\n/);
    partial = lines.pop() ?? '';
    if (partial.length > MAX_LINE_CHARS) {
      lines.push(partial);
      partial = '';
    }
    lines.forEach(log);
  });
  output.on('error', (error) => {
    logger.warn('Could not read the output of a command', { error });
  });
  return new Promise((resolve) => {
    output.on('close', () => {
      if (partial !== '') log(partial);
      resolve();
    });
  });
}
