import { createRequire } from 'node:module';
import { messageOf } from '../../wire/errors.js';
import { HsmError } from '../errors.js';
import { digest } from '../hash.js';
import { codeOf, type Cryptoki, type Handle, release, unlessAlready } from './cryptoki.js';

const OS_LOCKING_OK = 0x2;
const SERIAL_READ_WRITE_SESSION = 0x6;
const USER = 1;
const PIN_REFUSALS = /^CKR_PIN_/;

/**
 * The one thing that the nodes of a process share, because the system's loader and PKCS #11 make
 * them. It also keeps each library from being collected, which would unload it under its own threads.
 */
const LOADED = new Map<string, Library>();

/** A vendor's PKCS #11 library, which stays loaded until the process ends. */
export class Library {
  /** By digest of label and PIN. A token locks itself after a few wrong PINs, so none is repeated. */
  readonly #refusals = new Map<string, HsmError>();
  #epoch = 0;

  private constructor(
    readonly api: Cryptoki,
    readonly path: string,
  ) {}

  static at(path: string): Library {
    const library = LOADED.get(path) ?? new Library(load(path), path);
    LOADED.set(path, library);
    return library;
  }

  /** Counts the resets. */
  get epoch(): number {
    return this.#epoch;
  }

  /** Opens a session with the token, as its user. The slot is found anew, since it may change. */
  logIn(label: string, pin: string): Handle {
    const attempt = digest('sha256', Buffer.from(JSON.stringify([label, pin]))).toString('hex');
    const refusal = this.#refusals.get(attempt);
    if (refusal) throw refusal;
    this.#initialize();
    const session = this.api.C_OpenSession(this.#slotOf(label), SERIAL_READ_WRITE_SESSION);
    try {
      unlessAlready('CKR_USER_ALREADY_LOGGED_IN', () => this.api.C_Login(session, USER, pin));
      return session;
    } catch (cause) {
      release(() => this.api.C_CloseSession(session));
      const code = codeOf(cause) ?? '';
      if (!PIN_REFUSALS.test(code)) throw cause;
      const error = new PinError(
        `pkcs11: Login failed on token "${label}" with ${code}: ` +
          "set BCCSP.PKCS11.Pin to the token's current user PIN, unlock the token if need be, " +
          'and start again',
      );
      this.#refusals.set(attempt, error);
      throw error;
    }
  }

  /** Ends every session of the process. Some libraries reconnect to their device in no other way. */
  reset(): void {
    this.#epoch++;
    release(() => this.api.C_Finalize());
  }

  #initialize(): void {
    try {
      unlessAlready('CKR_CRYPTOKI_ALREADY_INITIALIZED', () =>
        this.api.C_Initialize({ flags: OS_LOCKING_OK }),
      );
    } catch (cause) {
      throw new HsmError(
        `pkcs11: ${this.path} did not initialise (${messageOf(cause)}): ` +
          "check the library's own configuration, which for SoftHSM is the file in SOFTHSM2_CONF",
        { cause },
      );
    }
  }

  #slotOf(label: string): Handle {
    const slots = this.api.C_GetSlotList(true);
    const labels = slots.map((slot) => this.#labelIn(slot));
    const slot = slots[labels.indexOf(label)];
    if (slot) return slot;
    const others = labels.filter(Boolean).map((other) => JSON.stringify(other));
    throw new HsmError(
      `pkcs11: could not find token with label ${label} (the library has ` +
        `${others.join(', ') || 'no initialised token'}): ` +
        'check BCCSP.PKCS11.Label, and that the HSM is connected and open to this user',
    );
  }

  #labelIn(slot: Handle): string | undefined {
    try {
      return this.api.C_GetTokenInfo(slot).label.replace(/[ \0]+$/, '');
    } catch {
      // One broken token must not hide the others.
      return undefined;
    }
  }
}

export class PinError extends HsmError {}

function load(path: string): Cryptoki {
  const api = new (addon().PKCS11)();
  try {
    api.load(path);
    return api;
  } catch (cause) {
    throw new HsmError(
      `pkcs11: instantiation failed for ${path} (${messageOf(cause)}): ` +
        "set BCCSP.PKCS11.Library to the path of the HSM's PKCS #11 library",
      { cause },
    );
  }
}

function addon(): { PKCS11: new () => Cryptoki } {
  try {
    return createRequire(import.meta.url)('pkcs11js') as ReturnType<typeof addon>;
  } catch (cause) {
    const [reason] = messageOf(cause).split('\n');
    throw new HsmError(
      `the PKCS11 provider needs the optional npm package pkcs11js, compiled (${reason}): ` +
        "run `npm run setup:hsm` in ledgerd's folder, with a C++ compiler, make and Python installed",
      { cause },
    );
  }
}
