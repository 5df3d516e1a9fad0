import type { Collection } from '../../admin/peer/definition.js';
import { parseCollections } from '../../admin/peer/json-input.js';
import { messageOf } from '../../wire/errors.js';
import { decodeText, encodingWarning } from '../../wire/text.js';
import type { Session } from './session.js';

/** Reads the file of `--collections-config`. */
export function readCollections(session: Session, file: string): Collection[] {
  try {
    const bytes = session.read(file, 'could not read file');
    const warning = encodingWarning(bytes);
    if (warning) session.logger.warn(`${file}: ${warning}`);
    return parseCollections(decodeText(bytes));
  } catch (cause) {
    throw new Error(`invalid collection configuration in file ${file}: ${messageOf(cause)}`, {
      cause,
    });
  }
}
