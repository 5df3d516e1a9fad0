import { SimulationError } from '../errors.js';

const MAX_QUOTED_CHARACTERS = 120;

/** A query or an index definition is not valid, or asks too much. The message is for its author. */
export class QueryError extends SimulationError {
  /** CouchDB's name for the error, such as `no_usable_index`. Chaincode sometimes looks for it. */
  readonly code: string;

  constructor(code: string, reason: string) {
    super(`${code}: ${reason}`);
    this.code = code;
  }
}

/** A user's text, short and on one line, for a message. */
export function quoted(text: string): string {
  const cut = text.length > MAX_QUOTED_CHARACTERS;
  return JSON.stringify(cut ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}...` : text);
}
