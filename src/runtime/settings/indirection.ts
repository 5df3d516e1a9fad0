// The orderer's way to keep a value in a file of its own: `Key: {File: path}`, or `KEY_FILE=path`.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import { readTextFile } from '../files.js';
import { isMapping } from '../yaml.js';
import type { ReadContext } from './schema.js';

/** Anything else may be a key in some other form, which an error about the value would quote. */
const ONE_LINE = /^[^\p{Cc}\ufffd]{0,4096}$/u;

/**
 * What `{File: path}` stands for; any other value is itself. Settings name certificates and keys
 * by path, so a PEM file gives its path, and any other file its text.
 */
export function dereferenced(
  value: unknown,
  { cwd, baseDir }: Pick<ReadContext, 'cwd' | 'baseDir'>,
): unknown {
  const [, file] = (isMapping(value) && Object.entries(value).find(isFileKey)) || [];
  if (file === undefined) return value;
  if (typeof file !== 'string' || file === '' || file.includes('-----BEGIN ')) {
    throw new Error('File must be the path of a file');
  }
  const path = resolve(existsSync(resolve(cwd, file)) ? cwd : baseDir, file);
  const text = readTextFile(path, 'File').trim();
  if (text.includes('-----BEGIN ')) return path;
  if (ONE_LINE.test(text)) return text;
  throw new Error(`${path} must hold PEM, or one line of UTF-8 text`);
}

function isFileKey([key]: [string, unknown]): boolean {
  return key.toLowerCase() === 'file';
}
