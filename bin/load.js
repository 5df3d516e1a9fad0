// Loads the bundled program with the bytecode that the build left beside each file, which Node 20
// cannot do by itself. Compiling would take a quarter of a restart.
import { existsSync, readFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { Script } from 'node:vm';

/** Bytecode is of use only to the kind of Node that made it. Any other compiles the source. */
export const bytecodeFile = (file) =>
  `${file}.${process.version}-${process.platform}-${process.arch}.bytecode`;

export function compile(file, cachedData) {
  const source = `(function (exports, require, __filename, __dirname) {${readFileSync(file, 'utf8')}\n})`;
  return new Script(source, { filename: file, cachedData });
}

/** Returns the exports of a file of the bundle. Its other files are loaded in the same way, once. */
export function load(file, loaded = new Map()) {
  if (loaded.has(file)) return loaded.get(file);
  const exports = {};
  loaded.set(file, exports);
  const requireLibrary = createRequire(file);
  const require = (id) =>
    id.startsWith('.') ? load(resolve(dirname(file), id), loaded) : requireLibrary(id);
  const bytecode = existsSync(bytecodeFile(file)) ? readFileSync(bytecodeFile(file)) : undefined;
  compile(file, bytecode).runInThisContext()(exports, require, file, dirname(file));
  return exports;
}
