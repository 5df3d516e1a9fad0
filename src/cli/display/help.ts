// The layout of `--help`. Shell completion reads these pages back: see completion/outline.ts.
const PAGE_COLUMNS = 100;
const INDENT = '  ';
const GUTTER = '  ';

/** A command or a flag, and what it does. */
export type HelpRow = readonly [term: string, meaning: string];

export interface HelpPage {
  readonly usage: string;
  readonly summary?: string | undefined;
  /** Whole command lines. They are never wrapped, so that they can be pasted. */
  readonly examples?: readonly string[] | undefined;
  /** By heading, such as `Commands` or `Flags`. Empty ones are left out. */
  readonly tables?: Readonly<Record<string, readonly HelpRow[]>>;
  readonly footer?: string | undefined;
}

export function helpPage({ usage, summary, examples = [], tables = {}, footer }: HelpPage): string {
  const paragraphs = [
    [`Usage: ${usage}`],
    wrap(summary ?? '', PAGE_COLUMNS),
    section(
      'Examples',
      examples.flatMap((example) => example.split('\n')),
    ),
    ...Object.entries(tables).map(([heading, rows]) => section(heading, table(rows))),
    wrap(footer ?? '', PAGE_COLUMNS),
  ];
  const filled = paragraphs.filter((lines) => lines.length > 0);
  return `${filled.map((lines) => lines.join('\n')).join('\n\n')}\n`;
}

function section(heading: string, lines: readonly string[]): string[] {
  return lines.length > 0 ? [`${heading}:`, ...lines.map((line) => INDENT + line)] : [];
}

function table(rows: readonly HelpRow[]): string[] {
  const margin = Math.max(...rows.map(([term]) => term.length)) + GUTTER.length;
  return rows.flatMap(([term, meaning]) => {
    const [first = '', ...others] = wrap(meaning, PAGE_COLUMNS - INDENT.length - margin);
    return [term.padEnd(margin) + first, ...others.map((line) => ' '.repeat(margin) + line)];
  });
}

function wrap(text: string, columns: number): string[] {
  const lines: string[] = [];
  for (const word of text.split(' ').filter(Boolean)) {
    const last = lines.at(-1);
    if (last === undefined || last.length + 1 + word.length > columns) lines.push(word);
    else lines[lines.length - 1] = `${last} ${word}`;
  }
  return lines;
}
