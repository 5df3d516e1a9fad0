// Loads the bundled program with the bytecode that the build left beside each file, which Node 20
// cannot do by itself. Compiling would take a quarter of a restart.
import { readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { Script } from 'node:vm';
import { crc32 } from 'node:zlib';

/** Bytecode is of use only to the kind of Node that made it. Any other compiles the source. */
export const bytecodeFile = (file) =>
  `${file}.${process.version}-${process.platform}-${process.arch}.bytecode`;

export const compile = (source, options) =>
  new Script(`(function (exports, require, __filename, __dirname) {${source}\n})`, options);

/** V8 compares only lengths: it would run the bytecode of an older source, or crash on a damaged one. */
const CHECKSUM_BYTES = 4;
function checksum(source, bytecode) {
  const bytes = Buffer.alloc(CHECKSUM_BYTES);
  bytes.writeUInt32LE(crc32(bytecode, crc32(source)));
  return bytes;
}

export function saveBytecode(file, source, bytecode) {
  writeFileSync(bytecodeFile(file), Buffer.concat([bytecode, checksum(source, bytecode)]));
}

/** Nothing if it is absent, unreadable, damaged or of another source. */
export function savedBytecode(file, source) {
  let saved;
  try {
    saved = readFileSync(bytecodeFile(file));
  } catch {
    return undefined;
  }
  const bytecode = saved.subarray(0, -CHECKSUM_BYTES);
  return checksum(source, bytecode).equals(saved.subarray(-CHECKSUM_BYTES)) ? bytecode : undefined;
}

/** Returns the exports of a file of the bundle. Its other files are loaded in the same way, once. */
export function load(file, loaded = new Map()) {
  if (loaded.has(file)) return loaded.get(file);
  const source = readFileSync(file);
  const script = compile(source, { filename: file, cachedData: savedBytecode(file, source) });
  const requireLibrary = createRequire(file);
  const require = (id) =>
    id.startsWith('.') ? load(resolve(dirname(file), id), loaded) : requireLibrary(id);
  const exports = {};
  loaded.set(file, exports);
  try {
    script.runInThisContext()(exports, require, file, dirname(file));
  } catch (error) {
    loaded.delete(file);
    throw error;
  }
  return exports;
}
