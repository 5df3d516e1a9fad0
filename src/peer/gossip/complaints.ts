import type { Logger } from '../../runtime/logging/logger.js';
import { Repeats } from '../../runtime/logging/repeats.js';
import { messageOf } from '../../wire/errors.js';
import type { KnownPeer } from './mesh.js';

const REMINDER_MS = 60 * 60_000;
/** A reason may quote what a stranger sent. */
const MAX_REASON_CHARACTERS = 500;

/** Says once what is wrong with a neighbour, which will try again every few seconds. */
export class Complaints {
  readonly #repeats = new Repeats(REMINDER_MS);

  constructor(private readonly logger: Logger) {}

  note(what: string, why: unknown, who: Readonly<Record<string, string>> = {}): void {
    const message = `${what}: ${messageOf(why).slice(0, MAX_REASON_CHARACTERS)}`;
    const isNews = this.#repeats.isNews(`${Object.values(who).join(' ')} ${message}`);
    this.logger[isNews ? 'warn' : 'debug'](message, who);
  }
}

/** How a log names a peer. */
export function nameOf({ id, mspId }: KnownPeer): Record<'mspId' | 'pkiId', string> {
  return { mspId, pkiId: id.slice(0, 16) };
}
