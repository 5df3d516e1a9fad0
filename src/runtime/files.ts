import { readFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { messageOf } from '../wire/errors.js';
import { decodeText } from '../wire/text.js';

const REASONS = new Map([
  ['ENOENT', 'no such file or directory'],
  ['ENOTDIR', 'no such file or directory'],
  ['EACCES', 'permission denied'],
  ['EISDIR', 'it is a folder, not a file'],
]);

/** Reads text that a person saved, in any usual encoding. `what` names it in an error. */
export function readTextFile(path: string, what: string): string {
  try {
    return decodeText(readFileSync(path));
  } catch (error) {
    const reason = REASONS.get((error as NodeJS.ErrnoException).code ?? '') ?? messageOf(error);
    throw new Error(`cannot read ${path} (${what}): ${reason}`, { cause: error });
  }
}

/** A folder and all above it, nearest first. */
export function foldersFrom(folder: string): string[] {
  return folder === dirname(folder) ? [folder] : [folder, ...foldersFrom(dirname(folder))];
}
