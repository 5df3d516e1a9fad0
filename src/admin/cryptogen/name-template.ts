type Fields = ReadonlyMap<string, string | number>;

const ACTION = /(?:\s*\{\{- |\{\{)(.*?)(?: -\}\}\s*|\}\})/gs;
const PRINTF = /^printf\s+"([^"\\]*)"((?:\s+\.\w+)*)$/;
const VERB = /%(0?)(\d{0,2})[dsv]/g;

/** The part of Go's templates that names need: `{{.Field}}` and `{{printf "%02d" .Field}}`. */
export function renderName(template: string, data: Record<string, string | number>): string {
  const fields = new Map(Object.entries(data).map(([name, value]) => [`.${name}`, value]));
  function refuse(problem: string): never {
    const known = [...fields.keys()].map((name) => `{{${name}}}`).join(', ');
    throw new Error(`template ${JSON.stringify(template)} ${problem}; it can use ${known}`);
  }
  if (template.replace(ACTION, '').includes('{{')) refuse('has an unclosed "{{"');
  return template.replace(
    ACTION,
    (_, action: string) => evaluate(action.trim(), fields) ?? refuse(`cannot use {{${action}}}`),
  );
}

function evaluate(action: string, fields: Fields): string | undefined {
  const [, format, names = ''] = PRINTF.exec(action) ?? [];
  if (format === undefined) return fields.get(action)?.toString();
  const values = (names.match(/\.\w+/g) ?? []).map((name) => fields.get(name));
  const verbs = format.match(VERB)?.length ?? 0;
  const fits = values.length === verbs && !format.replace(VERB, '').includes('%');
  if (!fits || values.includes(undefined)) return undefined;
  return format.replace(VERB, (_, zero: string, width: string) =>
    String(values.shift()).padStart(Number(width), zero || ' '),
  );
}
