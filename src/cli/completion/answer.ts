// Answers a shell in the protocol of Cobra, the library behind Fabric's `peer completion`, so that
// a script which Fabric wrote goes on working: a candidate on each line, and then a directive.
import { Readable, Writable } from 'node:stream';
import type { CliContext } from '../context.js';
import { type Entry, type FlagEntry, isSupported, type Outline, outlineOf } from './outline.js';

const OFFER_FILES = ':0';
const OFFER_NO_FILES = ':4';

/** Runs a command line of `ledgerd`. */
export type Program = (args: readonly string[], context: CliContext) => Promise<unknown>;

export interface Question {
  /** What follows `ledgerd`. The last word is the one being typed, and may be empty. */
  readonly words: readonly string[];
  readonly withSummaries: boolean;
}

/** Where the words before the cursor lead. */
interface Position {
  readonly outline: Outline;
  readonly operandCount: number;
  /** The flag whose value comes next. */
  readonly open?: FlagEntry | undefined;
}

export async function answer(
  { words, withSummaries }: Question,
  program: Program,
  context: CliContext,
): Promise<string> {
  const position = await walk(words.slice(0, -1), (path) => readOutline(path, program, context));
  const entries = candidates(position, words.at(-1) ?? '');
  const lines = (entries ?? []).map(({ word, summary }) =>
    withSummaries && summary ? `${word}\t${summary}` : word,
  );
  return `${[...lines, entries ? OFFER_NO_FILES : OFFER_FILES].join('\n')}\n`;
}

/** Only the names of commands are passed on: nothing else that the user typed is ever run. */
async function walk(
  words: readonly string[],
  outlineAt: (path: readonly string[]) => Promise<Outline>,
): Promise<Position> {
  const path: string[] = [];
  let position: Position = { outline: await outlineAt(path), operandCount: 0 };
  for (const word of words) {
    const { outline, operandCount, open } = position;
    if (open) {
      position = { outline, operandCount };
    } else if (word.startsWith('-')) {
      const flag = flagSpelled(word, outline);
      position = { outline, operandCount, open: flag?.takesValue ? flag : undefined };
    } else if (outline.commands.some((command) => command.word === word)) {
      path.push(word);
      position = { outline: await outlineAt(path), operandCount: 0 };
    } else {
      position = { outline, operandCount: operandCount + 1 };
    }
  }
  return position;
}

/** Undefined where any text will do, and the shell should offer files. */
function candidates({ outline, operandCount, open }: Position, typed: string): Entry[] | undefined {
  if (open) return among(open.choices, typed);
  const [, spelling, value = ''] = /^(-[^=]+)=(.*)$/s.exec(typed) ?? [];
  if (spelling !== undefined) {
    const flag = flagSpelled(spelling, outline);
    return flag ? among(flag.takesValue ? flag.choices : ['true', 'false'], value) : [];
  }
  if (!typed.startsWith('-')) {
    if (outline.commands.length > 0)
      return outline.commands.filter(({ word }) => word.startsWith(typed));
    const choices = outline.operands[operandCount];
    if (choices) return among(choices, typed);
  }
  return outline.flags.filter(
    (flag) => isSupported(flag) && undashed(flag.word).startsWith(undashed(typed)),
  );
}

function among(choices: readonly string[], typed: string): Entry[] | undefined {
  if (choices.length === 0) return undefined;
  return choices.filter((word) => word.startsWith(typed)).map((word) => ({ word, summary: '' }));
}

function flagSpelled(spelling: string, { flags }: Outline): FlagEntry | undefined {
  return flags.find(
    ({ word, alias }) => spelling === alias || undashed(spelling) === undashed(word),
  );
}

function undashed(spelling: string): string {
  return spelling.replace(/^--?/, '');
}

async function readOutline(
  path: readonly string[],
  program: Program,
  { env, cwd }: CliContext,
): Promise<Outline> {
  let help = '';
  const page = new Writable({
    write(chunk: Buffer, _encoding, done): void {
      help += chunk.toString();
      done();
    },
  });
  const streams = { stdin: Readable.from([]), stdout: page, stderr: page };
  await program([...path, '--help'], { env, cwd, ...streams });
  return outlineOf(help, path);
}
