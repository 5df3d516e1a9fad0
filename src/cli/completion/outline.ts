// Commands are defined for several parsers, and each prints its help from its definitions. Reading
// that page back gives one account of them all, which cannot drift from what they accept.
import { NOT_SUPPORTED } from '../dispatch.js';

export interface Entry {
  readonly word: string;
  readonly summary: string;
}

export interface FlagEntry extends Entry {
  readonly alias: string | undefined;
  readonly takesValue: boolean;
  readonly choices: readonly string[];
}

/** What may follow one command. */
export interface Outline {
  readonly commands: readonly Entry[];
  readonly flags: readonly FlagEntry[];
  /** For each operand, the words that it may be. None for a file, or any other text. */
  readonly operands: readonly (readonly string[])[];
}

const FLAG_ROW = /^ {2,6}(?:(-\w), )?(--?\w[\w.-]*)(?:[ =](\S+))?(?: {2,}(.*))?$/;
const CONTINUATION = /\n {7,}/g;
/** What yargs adds to a description. */
const ANNOTATION = /\s*\[(?:string|boolean|array|number|required|choices:|default:).*$/;

/** `path` is the command's words, such as `['osnadmin', 'channel']`. */
export function outlineOf(help: string, path: readonly string[]): Outline {
  const paragraphs = help.replace(CONTINUATION, ' ').split(/\n\n+/);
  const rowsUnder = (heading: RegExp): string[] =>
    paragraphs.filter((text) => heading.test(text)).flatMap((text) => text.split('\n').slice(1));
  const commands = rowsUnder(/^Commands:\n/).flatMap((row) => commandIn(row, path));
  return {
    commands: commands.filter(isSupported),
    flags: rowsUnder(/^(?!Examples).*:\n/).flatMap(flagIn),
    operands:
      commands.length > 0 ? [] : operandsIn(paragraphs[0] ?? '', rowsUnder(/^Positionals:\n/)),
  };
}

export function isSupported({ summary }: Entry): boolean {
  return !summary.startsWith(NOT_SUPPORTED);
}

/** yargs repeats the path before each command's word, and its operands after it. */
function commandIn(row: string, path: readonly string[]): Entry[] {
  const [term = '', summary = ''] = row.trim().split(/ {2,}/);
  const words = term.split(' ').filter((word) => /^\w/.test(word));
  const word = words.at(-1);
  const isTheCommandItself = words.length > 1 && word === path.at(-1);
  return word === undefined || isTheCommandItself ? [] : [{ word, summary }];
}

function flagIn(row: string): FlagEntry[] {
  const [, alias, word, placeholder, meaning = ''] = FLAG_ROW.exec(row) ?? [];
  if (word === undefined) return [];
  return [
    {
      word,
      alias,
      summary: meaning.replace(ANNOTATION, ''),
      takesValue: placeholder !== undefined || /\[(string|array|number|choices)\b/.test(meaning),
      choices: choicesListedIn(meaning) ?? choicesIn(placeholder ?? ''),
    },
  ];
}

function operandsIn(usage: string, described: readonly string[]): string[][] {
  const operands = usage.match(/<[^>]+>|\[[^\]]+\]/g) ?? [];
  return operands
    .filter((operand) => operand !== '[flags]')
    .map((operand) => {
      const row = described.find((text) => text.startsWith(`  ${operand.slice(1, -1)} `));
      return choicesListedIn(row ?? '') ?? choicesIn(operand);
    });
}

function choicesListedIn(description: string): string[] | undefined {
  return /\[choices: (.*?)\]/.exec(description)?.[1]?.match(/[^", ]+/g) ?? undefined;
}

/** In `<newest|oldest|NUMBER>`, a word in capitals stands for a value. */
function choicesIn(placeholder: string): string[] {
  if (!placeholder.includes('|')) return [];
  return placeholder.split(/[<>[\]|]/).filter((word) => /^[a-z]/.test(word));
}
