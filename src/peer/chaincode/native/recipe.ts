import { stat } from 'node:fs/promises';

/** A program and its arguments. */
export type Command = readonly [string, ...string[]];

export interface Step {
  readonly command: Command;
  readonly cwd: string;
  readonly env?: Readonly<Record<string, string>>;
  /** What a failure means, where the program's own message would not say. */
  readonly failure?: string;
}

/** How to build one project, and how to start the result. */
export interface Recipe {
  readonly steps: readonly Step[];
  /** Run in the output folder, wherever that has moved, with the peer's address appended. */
  readonly start: Command;
}

export interface Project {
  /** What code.tar.gz holds: the sources are in its `src` folder. */
  readonly input: string;
  /** The folder for all that `start` needs. It exists, and is empty. */
  readonly output: string;
  /** The `path` of the package's metadata. */
  readonly path: string;
  /** Whether a program is on the build's PATH. */
  has(program: string): Promise<boolean>;
}

/** Writes a recipe. It may rearrange the project's files, but runs none of them. */
export type Toolchain = (project: Project) => Promise<Recipe>;

export async function requireProgram(project: Project, program: string): Promise<void> {
  if (await project.has(program)) return;
  throw new Error(`'${program}' is not on the peer's PATH: install it, or add its folder there`);
}

export function exists(path: string): Promise<boolean> {
  return stat(path).then(
    () => true,
    () => false,
  );
}
