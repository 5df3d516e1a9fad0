// An ESLint rule: a folder of src/ imports only from the rows above its own.
import { dirname, relative, resolve, sep } from 'node:path';

const ROWS = [
  ['wire'],
  ['crypto', 'runtime'],
  ['msp'],
  ['policy'],
  ['channel', 'ledger'],
  ['checks', 'deliver'],
  // The roles share a row, so none can import another.
  ['orderer', 'peer', 'ca'],
  ['admin'],
  ['devnet', 'console'],
  ['cli', 'library'],
  ['index.ts'],
];

const SOURCE = resolve(import.meta.dirname, '../src');
const folderOf = (path) => relative(SOURCE, path).split(sep)[0];
const rowOf = (folder) => ROWS.findIndex((row) => row.includes(folder));

export const layers = {
  meta: { type: 'problem', schema: [] },
  create(context) {
    const own = folderOf(context.filename);
    function check({ source }) {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const target = folderOf(resolve(dirname(context.filename), source.value));
      if (target === own || (rowOf(target) >= 0 && rowOf(target) < rowOf(own))) return;
      const message = `${own}/ may not import ${target}/. The rows are in scripts/lint-layers.js.`;
      context.report({ node: source, message });
    }
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportAllDeclaration: check,
      ExportNamedDeclaration: check,
    };
  },
};
