// Go's templates, as far as they apply to a few strings and numbers: no loops and no definitions.
import { evaluate, type Fields, TemplateError } from './template-expression.js';

const ACTION = /(?:\s*\{\{-\s|\{\{)((?:"(?:[^"\\]|\\.)*"|[^"])*?)(?:\s-\}\}\s*|\}\})/s;
const COMMENT = /(?:\s*\{\{-\s|\{\{)\/\*.*?\*\/(?:\s-\}\}\s*|\}\})/gs;
const CONTROL = /^(if|else\s+if|else|end)\b(.*)$/s;

/** Far more than a host name needs. The patterns above take seconds on a hundred times as much. */
const MAX_TEMPLATE_CHARACTERS = 1024;

/** An `if` that has not ended. */
interface Choice {
  isActive: boolean;
  /** A branch has been taken, or the whole `if` lies in a branch that was not. */
  isDecided: boolean;
}

export function renderName(template: string, data: Record<string, string | number>): string {
  if (template.length > MAX_TEMPLATE_CHARACTERS) {
    throw new Error(`a template is longer than ${MAX_TEMPLATE_CHARACTERS} characters`);
  }
  const fields = new Map(Object.entries(data).map(([name, value]) => [`.${name}`, value]));
  try {
    return render(template, fields);
  } catch (cause) {
    if (!(cause instanceof TemplateError)) throw cause;
    const known = [...fields.keys()].map((name) => `{{${name}}}`).join(', ');
    const problem = `template ${JSON.stringify(template)} ${cause.message}`;
    throw new Error(`${problem}; it can use ${known}`, { cause });
  }
}

function render(template: string, fields: Fields): string {
  const choices: Choice[] = [];
  let name = '';
  // Splitting leaves text at the even places and actions at the odd ones.
  for (const [place, piece] of template.replace(COMMENT, '').split(ACTION).entries()) {
    const isAction = place % 2 === 1;
    if (!isAction && piece.includes('{{')) throw new TemplateError('has an unclosed "{{"');
    const [, keyword, condition = ''] = (isAction && CONTROL.exec(piece.trim())) || [];
    if (keyword !== undefined) choose(choices, keyword, () => Boolean(evaluate(condition, fields)));
    else if (isActive(choices)) name += isAction ? String(evaluate(piece, fields)) : piece;
  }
  if (choices.length > 0) throw new TemplateError('has an {{if}} without an {{end}}');
  return name;
}

function choose(choices: Choice[], keyword: string, holds: () => boolean): void {
  if (keyword === 'if') choices.push({ isActive: false, isDecided: !isActive(choices) });
  const choice = keyword === 'end' ? choices.pop() : choices.at(-1);
  if (choice === undefined) throw new TemplateError(`has an {{${keyword}}} without an {{if}}`);
  if (keyword === 'end') return;
  choice.isActive = !choice.isDecided && (keyword === 'else' || holds());
  choice.isDecided ||= choice.isActive;
}

function isActive(choices: readonly Choice[]): boolean {
  return choices.at(-1)?.isActive ?? true;
}
