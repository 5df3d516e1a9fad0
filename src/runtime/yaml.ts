import {
  type Document,
  type ErrorCode,
  isScalar,
  LineCounter,
  type Node,
  parseAllDocuments,
  type ScalarTag,
  visit,
  type YAMLError,
} from 'yaml';
import { messageOf } from '../wire/errors.js';
import { lostLetter, UNDECODABLE } from '../wire/text.js';
import { readTextFile } from './files.js';

/** configtx.yaml files reuse their anchors freely; an alias bomb needs far more. */
const MAX_ALIAS_EXPANSIONS = 10_000;
const NO_BREAK_SPACE = '\u00a0';
/** A line's indentation, dashes and key. */
const BEFORE_VALUE = /^[- \u00a0]*(?:\w[\w.-]*:[ \u00a0]+)?/gm;
const QUOTING = 'put a value that starts with punctuation in single quotes';
/** In place of the library's messages that have a piece of the text in them. */
const OWN_WORDING: Partial<Record<ErrorCode, string>> = {
  BAD_DIRECTIVE: 'Invalid directive',
  BAD_DQ_ESCAPE: 'Invalid escape sequence (a backslash stands for itself in single quotes)',
  BAD_SCALAR_START: `Plain value cannot start with a reserved character (${QUOTING})`,
  TAG_RESOLVE_FAILED: `Invalid tag (${QUOTING})`,
};

export interface YamlOptions {
  /**
   * Keeps every scalar but null as the text that was written, for a reader that knows each field's
   * type: `1.10` and `007` stay as they are, and so does a name such as `no`.
   */
  readonly scalarsAsText?: boolean;
  /**
   * Given this, a repeated key takes its last value and a second document is passed over, as in
   * older releases of Fabric. Without it, both are errors. It also hears of letters that were
   * lost because the file is not UTF-8.
   */
  readonly warn?: (warning: string) => void;
}

const WORD_BOOLEAN: ScalarTag = {
  tag: 'tag:yaml.org,2002:bool',
  default: true,
  test: /^(?:[Yy]es|YES|[Oo]n|ON|[Nn]o|NO|[Oo]ff|OFF)$/,
  resolve: (word) => /^(?:yes|on)$/i.test(word),
};

/**
 * Parses YAML or JSON as Fabric's files use it, with anchors, merge keys and `yes`/`no`. Mappings
 * are plain objects, and an empty document is null. `name` identifies the text in an error,
 * which gives a position and never quotes the text, since that may be a secret.
 */
export function parseYaml(text: string, name: string, options: YamlOptions = {}): unknown {
  try {
    const lines = new LineCounter();
    const lineAt = (offset = 0): number => lines.linePos(offset).line;
    const duplicate = (problem: string, outcome: string): void => {
      if (!options.warn) throw new Error(`${problem}; remove one`);
      options.warn(`${name}: ${problem}, and ${outcome}; remove one`);
    };
    const [document, second] = documents(text, lines, options);
    if (!document) return null;
    for (const error of document.errors) {
      if (error.code !== 'DUPLICATE_KEY') {
        const { line, col } = lines.linePos(error.pos[0]);
        throw new Error(`${withoutSource(error)} at line ${line}, column ${col}`);
      }
      duplicate(`the key on line ${lineAt(error.pos[0])} is given twice`, 'the last value counts');
    }
    if (second) {
      duplicate(
        `a second document begins on line ${lineAt(second.range[0])}`,
        'only the first counts',
      );
    }
    checkAliases(document, lineAt);
    for (const offset of undecodable(document))
      options.warn?.(`${name}: ${lostLetter(lineAt(offset))}`);
    return document.toJS({ maxAliasCount: MAX_ALIAS_EXPANSIONS });
  } catch (error) {
    const reason = messageOf(error).replace(
      'Maximum call stack size exceeded',
      'it nests too deeply',
    );
    throw new Error(`${name} is not valid YAML: ${reason}`, { cause: error });
  }
}

/** Any other message quotes the text only after a colon. */
function withoutSource({ code, message }: YAMLError): string {
  return OWN_WORDING[code] ?? message.replace(/(?<=\w): .*/s, '');
}

/** Templates leave empty documents around the one that counts. */
function documents(
  text: string,
  lineCounter: LineCounter,
  { scalarsAsText }: YamlOptions,
): Document.Parsed[] {
  // Text copied from a web page is laid out with no-break spaces, which YAML takes for letters.
  const spaced = text.includes(NO_BREAK_SPACE)
    ? text.replace(BEFORE_VALUE, (layout) => layout.replaceAll(NO_BREAK_SPACE, ' '))
    : text;
  return parseAllDocuments(spaced, {
    merge: true,
    stringKeys: true,
    uniqueKeys: (a, b) => isScalar(a) && isScalar(b) && a.value === b.value && a.value !== '<<',
    lineCounter,
    logLevel: 'error',
    // These quote the source for every error, and a damaged file can have one for each character.
    prettyErrors: false,
    ...(scalarsAsText
      ? { schema: 'failsafe', customTags: ['null'] }
      : { schema: 'core', customTags: [WORD_BOOLEAN] }),
  }).filter(
    ({ contents, errors }) => errors.length > 0 || !isScalar(contents) || contents.value !== null,
  );
}

function checkAliases(document: Document, lineAt: (offset?: number) => number): void {
  const anchors = new Map<string, Node>();
  visit(document, {
    Value(_key, node) {
      if (node.anchor) anchors.set(node.anchor, node);
    },
    Alias(_key, { source, range }, ancestors) {
      const target = anchors.get(source);
      if (target && !ancestors.includes(target)) return;
      const problem = target ? 'is inside its own anchor' : `has no anchor before it; ${QUOTING}`;
      throw new Error(`the alias on line ${lineAt(range?.[0])} ${problem}`);
    },
  });
}

/** A legacy code page does no harm in comments, but no one can tell which letter a value meant. */
function undecodable(document: Document): number[] {
  const offsets: number[] = [];
  visit(document, {
    Scalar(_key, { value, range }) {
      if (typeof value === 'string' && value.includes(UNDECODABLE)) offsets.push(range?.[0] ?? 0);
    },
  });
  return offsets;
}

export function readYamlFile(path: string, options?: YamlOptions): unknown {
  return parseYaml(readTextFile(path, 'YAML'), path, options);
}

export function isMapping(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}
