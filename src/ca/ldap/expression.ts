// The language of `ldap.attribute.converters`. An expression becomes a tree of closures.
import { type Infix, INFIX_LEVELS, matcherOf, PREFIXES } from './operators.js';
import { type Token, tokenize, unexpected } from './tokens.js';
import {
  AffiliationPath,
  asBoolean,
  asText,
  ExpressionError,
  print,
  type Value,
} from './values.js';

const MAX_EXPRESSION_CHARACTERS = 16_384;
const MAX_NESTING_LEVELS = 64;

/** What an expression can see of a user. */
export interface Scope {
  readonly dn: string;
  readonly affiliation: readonly string[];
  /** The values of each LDAP attribute. */
  readonly values: ReadonlyMap<string, readonly string[]>;
}

/** What each map does to a text, by the map's name in lower case. */
export type Maps = ReadonlyMap<string, (text: string) => string>;

type Term = (scope: Scope) => Value;

/** Both this and the function that it returns throw `ExpressionError`. */
export function compileExpression(source: string, maps: Maps): (scope: Scope) => string {
  if (source.length > MAX_EXPRESSION_CHARACTERS) {
    throw new ExpressionError(`it is longer than ${MAX_EXPRESSION_CHARACTERS} characters`);
  }
  const end: Token = { kind: 'end', text: '', column: source.length + 1 };
  const term = new Parser(tokenize(source), end, maps).whole();
  return (scope) => print(term(scope));
}

class Parser {
  private at = 0;
  private depth = 0;

  constructor(
    private readonly tokens: readonly Token[],
    private readonly end: Token,
    private readonly maps: Maps,
  ) {}

  whole(): Term {
    const term = oneOrList(this.items());
    if (this.peek() !== this.end) throw unexpected(this.peek());
    return term;
  }

  private items(): Term[] {
    const items = [this.chain(0)];
    while (this.take(',')) items.push(this.chain(0));
    return items;
  }

  /** Operands joined by the operators of one level. It is evaluated in a loop, however long. */
  private chain(level: number): Term {
    const operators = INFIX_LEVELS[level];
    if (!operators) return this.operand();
    const first = this.chain(level + 1);
    const links: { symbol: string; apply: Infix; right: Term }[] = [];
    for (;;) {
      const { kind, text: symbol } = this.peek();
      const usual = kind === 'symbol' && operators.get(symbol);
      if (!usual) break;
      const start = ++this.at;
      const right = this.chain(level + 1);
      links.push({ symbol, right, apply: this.specialised(symbol, start) ?? usual });
    }
    if (links.length === 0) return first;
    return (scope) =>
      links.reduce((left, it) => it.apply(left, () => it.right(scope), it.symbol), first(scope));
  }

  /** An operator for the right side just read from `start`, if that is a written pattern. */
  private specialised(symbol: string, start: number): Infix | undefined {
    const token = this.tokens[start];
    if ((symbol !== '=~' && symbol !== '!~') || this.at !== start + 1) return undefined;
    return token?.kind === 'literal' ? matcherOf(asText(token.value, symbol)) : undefined;
  }

  private operand(): Term {
    const { kind, text } = this.peek();
    const prefix = kind === 'symbol' && PREFIXES.get(text);
    if (!prefix) return this.primary();
    this.at++;
    const term = this.primary();
    return (scope) => prefix(term(scope));
  }

  private primary(): Term {
    const before = this.tokens[this.at - 1];
    if (this.take('(')) {
      const isList = before?.kind === 'symbol' && before.text === 'in';
      return (isList ? listOf : oneOrList)(this.enclosed());
    }
    const token = this.peek();
    this.at++;
    if (token.kind === 'literal') return () => token.value;
    if (token.kind !== 'name') throw unexpected(token);
    return this.take('(') ? call(token, this.enclosed(), this.maps) : variable(token);
  }

  private enclosed(): Term[] {
    if (++this.depth > MAX_NESTING_LEVELS) {
      throw new ExpressionError(`parentheses nest more than ${MAX_NESTING_LEVELS} deep`);
    }
    const items = this.items();
    if (!this.take(')')) throw unexpected(this.peek(), 'a ")" is missing');
    this.depth--;
    return items;
  }

  private peek(): Token {
    return this.tokens[this.at] ?? this.end;
  }

  private take(symbol: string): boolean {
    const { kind, text } = this.peek();
    if (kind !== 'symbol' || text !== symbol) return false;
    this.at++;
    return true;
  }
}

function listOf(items: readonly Term[]): Term {
  return (scope) => items.map((item) => item(scope));
}

function oneOrList(items: readonly Term[]): Term {
  return (items.length === 1 && items[0]) || listOf(items);
}

function variable(name: Token): Term {
  if (name.text === 'DN') return ({ dn }) => dn;
  if (name.text === 'affiliation') return ({ affiliation }) => new AffiliationPath(affiliation);
  throw unexpected(name, 'the variables are DN and affiliation, and a string needs quotes');
}

function call(name: Token, args: readonly Term[], maps: Maps): Term {
  const [first, second, third, extra] = args;
  switch (name.text) {
    case 'attr':
      if (!first || third) throw unexpected(name, 'it takes a name, and perhaps a separator');
      return (scope) => {
        const values = scope.values.get(asText(first(scope), 'attr')) ?? [];
        return values.join(second ? asText(second(scope), 'attr') : ',');
      };
    case 'map':
      if (!first || !second || third) throw unexpected(name, "it takes a string and a map's name");
      return (scope) => mapNamed(asText(second(scope), 'map'), maps)(asText(first(scope), 'map'));
    case 'if':
      if (!first || !second || !third || extra) throw unexpected(name, 'it takes three arguments');
      return (scope) => (asBoolean(first(scope), 'if') ? second : third)(scope);
    default:
      throw unexpected(name, 'the functions are attr, map and if');
  }
}

function mapNamed(name: string, maps: Maps): (text: string) => string {
  const map = maps.get(name.toLowerCase());
  if (!map) throw new ExpressionError(`Unknown map name: '${name}': add it to ldap.attribute.maps`);
  return map;
}
