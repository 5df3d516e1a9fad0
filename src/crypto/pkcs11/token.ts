import { messageOf } from '../../wire/errors.js';
import { CryptoError, HsmError } from '../errors.js';
import { codeOf } from './cryptoki.js';
import { Library, PinError } from './library.js';
import type { Pkcs11Options } from './options.js';
import { Session } from './session.js';

/** Calls block the node, so after a failure that reconnecting did not mend, those that follow fail at once. */
const RECONNECT_PAUSE_MS = 1000;

/** The connection to one token, made again whenever it is lost. */
export class Token {
  readonly #library: Library;
  readonly #label: string;
  readonly #pin: string;
  readonly #logger: Pkcs11Options['logger'];
  #session: Session | undefined;
  #outage: { readonly error: HsmError; readonly retryAt: number } | undefined;
  #isClosed = false;

  constructor({ library, label, pin, logger }: Pkcs11Options) {
    if (!library) throw missing('library path', 'Library');
    if (!label) throw missing('token label', 'Label');
    if (!pin) throw missing('PIN', 'Pin');
    this.#library = Library.at(library);
    this.#label = label;
    this.#pin = pin;
    this.#logger = logger;
    try {
      this.#session = this.#logIn();
    } catch (error) {
      throw this.#explained('open a session', error);
    }
  }

  /**
   * Runs `work`, and once more on a new session if it fails. Vendors report a lost connection with
   * any code, their own included, so no code is taken to mean that the session is sound.
   */
  use<T>(action: string, work: (session: Session) => T): T {
    if (this.#isClosed) throw new HsmError(`the session with token "${this.#label}" is closed`);
    if (this.#session?.isCurrent) {
      try {
        return work(this.#session);
      } catch (error) {
        if (error instanceof CryptoError) throw error;
        this.#drop();
      }
    }
    return this.#retry(action, work);
  }

  /** Never logs out, since a login belongs to the whole process. The last session's end does that. */
  close(): void {
    this.#isClosed = true;
    this.#drop();
  }

  #drop(): void {
    this.#session?.close();
    this.#session = undefined;
  }

  #retry<T>(action: string, work: (session: Session) => T): T {
    if (this.#outage && performance.now() < this.#outage.retryAt) throw this.#outage.error;
    try {
      this.#session = this.#logInOrReset();
      const result = work(this.#session);
      this.#outage = undefined;
      this.#logger?.info(`Reconnected to token "${this.#label}"`);
      return result;
    } catch (cause) {
      if (cause instanceof CryptoError) throw cause;
      this.#drop();
      const error = this.#explained(action, cause);
      if (error.message !== this.#outage?.error.message) {
        this.#logger?.error(`Cannot sign until the HSM is back: ${error.message}`);
      }
      this.#outage = { error, retryAt: performance.now() + RECONNECT_PAUSE_MS };
      throw error;
    }
  }

  #logInOrReset(): Session {
    try {
      return this.#logIn();
    } catch (error) {
      if (error instanceof PinError) throw error;
      this.#library.reset();
      return this.#logIn();
    }
  }

  #logIn(): Session {
    return new Session(this.#library, this.#label, this.#pin);
  }

  #explained(action: string, cause: unknown): HsmError {
    if (cause instanceof HsmError) return cause;
    return new HsmError(
      `pkcs11: token "${this.#label}" failed to ${action} (${codeOf(cause) ?? messageOf(cause)}): ` +
        "check the HSM's connection and its own log",
      { cause },
    );
  }
}

function missing(what: string, setting: string): HsmError {
  return new HsmError(`pkcs11: ${what} not provided: set BCCSP.PKCS11.${setting}`);
}
