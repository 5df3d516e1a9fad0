// Module hooks that let Node run the TypeScript sources, with one rule broken if asked.
import { readFileSync } from 'node:fs';
import { transformSync } from 'rolldown/utils';

const OPTIONS = { target: 'es2023', tsconfig: false, typescript: { onlyRemoveTypeImports: true } };
let sabotage;

export function initialize(data) {
  sabotage = data;
}

export function resolve(specifier, context, next) {
  const isSource = specifier.startsWith('.') && context.parentURL?.endsWith('.ts');
  return next(isSource ? specifier.replace(/\.js$/, '.ts') : specifier, context);
}

export function load(url, context, next) {
  if (!url.endsWith('.ts')) return next(url, context);
  let text = readFileSync(new URL(url), 'utf8');
  if (sabotage && url.endsWith(sabotage.file)) text = text.replace(sabotage.rule, sabotage.broken);
  const { code, errors } = transformSync(url, text, OPTIONS);
  if (errors.length > 0) throw errors[0];
  return { format: 'module', source: code, shortCircuit: true };
}
