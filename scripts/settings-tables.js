// Renders settings schemas as the tables of docs/configuration.md.
import { format, resolveConfig } from 'prettier';
import { inProject } from './steps.js';

export const PAGE = inProject('docs/configuration.md');

const GENERATED = /(<!-- generated: (\S+) -->)[^]*?(<!-- end -->)/g;

/** The page with fresh tables between its markers. `schemas` is keyed by the markers' names. */
export async function withSettingsTables(page, schemas) {
  const text = page.replace(
    GENERATED,
    (_, start, name, end) => `${start}\n\n${tables(schemas[name])}\n\n${end}`,
  );
  return format(text, { ...(await resolveConfig(PAGE)), filepath: PAGE });
}

function tables(schema) {
  const settings = [];
  const ignored = new Map();
  for (const [name, node] of leaves(schema)) {
    if (node.read) settings.push([code(name), code(shown(node.fallback)), node.description]);
    if (node.treatment !== 'ignored') continue;
    ignored.set(node.reason, [...(ignored.get(node.reason) ?? []), code(name)]);
  }
  const reasons = [...ignored].map(([reason, names]) => [names.join(', '), reason]);
  return [
    table(['Setting', 'Default', 'Meaning'], settings),
    table(['No effect', 'Why'], reasons),
  ].join('\n\n');
}

/** Sections are plain objects; settings and unimplemented keys are instances of classes. */
function leaves(node, path = []) {
  if (node.constructor !== Object) {
    const name = path.join('.');
    const fields = node.traits?.fields;
    return [[name, node], ...(fields ? leaves(fields, [`${name}[]`]) : [])];
  }
  // A named section that is like any other needs no rows of its own.
  return Object.entries(node)
    .filter(([key, child]) => key === '*' || child !== node['*'] || child.constructor !== Object)
    .flatMap(([key, child]) => leaves(child, [...path, key]));
}

function shown(fallback) {
  return Array.isArray(fallback) ? fallback.map(({ name }) => name).join(', ') : String(fallback);
}

function code(text) {
  return text && `\`${text}\``;
}

function table(heading, rows) {
  const lines = [heading, heading.map(() => '---'), ...rows];
  return lines.map((cells) => `| ${cells.join(' | ')} |`).join('\n');
}
