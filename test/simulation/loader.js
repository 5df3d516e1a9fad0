// Module hooks that let Node run the TypeScript sources, with one rule broken if asked.
import { readFileSync } from 'node:fs';
import ts from 'typescript';

const compilerOptions = { target: 'ES2023', module: 'ESNext', verbatimModuleSyntax: true };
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
  const source = ts.transpileModule(text, { compilerOptions }).outputText;
  return { format: 'module', source, shortCircuit: true };
}
