import type { Readable, Writable } from 'node:stream';

/** All that a command knows of the process that it runs in. */
export interface CliContext {
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly cwd: string;
  readonly stdin: Readable;
  readonly stdout: Writable;
  readonly stderr: Writable;
}

export type Command = (args: string[], context: CliContext) => Promise<void>;

/** Ends a command with an exit code of its choosing. An empty message prints nothing. */
export class ExitError extends Error {
  constructor(
    readonly exitCode: number,
    message = '',
  ) {
    super(message);
  }
}
