import { X509Certificate } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import type { Server } from 'node:net';
import { createSecureContext } from 'node:tls';
import { messageOf } from '../wire/errors.js';
import { decodeText } from '../wire/text.js';
import type { Logger } from './logging/logger.js';
import { Repeats } from './logging/repeats.js';
import { type KeyPair, type KeyPairFiles, loadKeyPair } from './tls.js';

const CHECK_INTERVAL_MS = 1000;
const REMINDER_MS = 60 * 60 * 1000;

/** Says why a sound pair may not replace the one in use yet. It is asked again at every check. */
export type RenewalObjection = (next: KeyPair, current: KeyPair) => string | undefined;

/**
 * A key pair that follows its files. Both halves change at once, between turns of the event loop.
 * The files are read again by name, since change events miss swapped links and network mounts.
 */
export class RenewingKeyPair implements KeyPair {
  readonly files: KeyPairFiles | undefined;
  readonly #logger: Logger;
  readonly #objections: RenewalObjection[] = [];
  readonly #complaints = new Repeats(REMINDER_MS);
  #current: KeyPair;
  /** What the files held when they were last found to be the pair in use. */
  #settled: Buffer | undefined;

  private constructor(loaded: KeyPair, logger: Logger) {
    this.files = loaded.files;
    this.#current = loaded;
    this.#logger = logger;
  }

  /** A pair that follows its files already is shared. One that has no files never changes. */
  static of(keyPair: KeyPair, logger: Logger): RenewingKeyPair {
    return keyPair instanceof RenewingKeyPair ? keyPair : new RenewingKeyPair(keyPair, logger);
  }

  /** The same buffer until the next renewal. */
  get certificate(): Buffer {
    return this.#current.certificate;
  }

  get key(): Buffer {
    return this.#current.key;
  }

  guard(objection: RenewalObjection): void {
    this.#objections.push(objection);
  }

  /** Checks the files every second, until the returned function is called. */
  watch(): () => void {
    const { files } = this;
    let timer: NodeJS.Timeout | undefined;
    if (!files) return () => undefined;
    const check = async (): Promise<void> => {
      const contents = await contentsOf(files);
      if (!timer) return;
      if (!contents || !this.#settled?.equals(contents.both)) this.#consider(files, contents);
      timer.refresh();
    };
    timer = setTimeout(() => void check(), CHECK_INTERVAL_MS).unref();
    return () => {
      clearTimeout(timer);
      timer = undefined;
    };
  }

  #consider(files: KeyPairFiles, contents: Contents | undefined): void {
    try {
      const next = loadKeyPair(files.certificate, files.key);
      if (!next.certificate.equals(this.certificate)) {
        this.#vet(next, files, contents);
        this.#adopt(next, files);
      }
      this.#settled = contents?.both;
      this.#complaints.clear();
    } catch (error) {
      this.#settled = undefined;
      const message = `Keeping the TLS certificate in use: ${messageOf(error)}`;
      if (this.#complaints.isNews(message)) this.#logger.warn(message);
    }
  }

  #vet(next: KeyPair, { certificate }: KeyPairFiles, contents: Contents | undefined): void {
    const file = `${certificate.path} (${certificate.setting})`;
    // The leaf would load without the intermediate that is still being written after it.
    if (contents && endsMidway(contents.certificate)) throw new Error(`${file} is cut short`);
    try {
      createSecureContext({ cert: next.certificate, key: next.key });
    } catch (cause) {
      throw new Error(`${file} cannot be used for TLS: ${messageOf(cause)}`, { cause });
    }
    for (const objection of this.#objections) {
      const reason = objection(next, this.#current);
      if (reason !== undefined) throw new Error(`${file} ${reason}`);
    }
  }

  #adopt(next: KeyPair, { certificate }: KeyPairFiles): void {
    this.#current = next;
    const { serialNumber, validTo } = new X509Certificate(next.certificate);
    this.#logger.info('Loaded a renewed TLS certificate', {
      file: certificate.path,
      serial: serialNumber,
      expires: new Date(validTo).toISOString(),
    });
  }
}

/** Watches a server's pair while it listens, and calls `update` before the first handshake after a renewal. */
export function serveRenewals(server: Server, keyPair: RenewingKeyPair, update: () => void): void {
  let served = keyPair.certificate;
  server.once('listening', () => server.once('close', keyPair.watch()));
  server.prependListener('connection', () => {
    if (served === keyPair.certificate) return;
    served = keyPair.certificate;
    update();
  });
}

interface Contents {
  readonly certificate: Buffer;
  readonly both: Buffer;
}

/** Undefined if either file is unreadable, which loading the pair then explains. */
async function contentsOf(files: KeyPairFiles): Promise<Contents | undefined> {
  try {
    const certificate = await readFile(files.certificate.path);
    return { certificate, both: Buffer.concat([certificate, await readFile(files.key.path)]) };
  } catch {
    return undefined;
  }
}

function endsMidway(pem: Buffer): boolean {
  const text = decodeText(pem);
  return text.lastIndexOf('-----BEGIN CERT') > text.lastIndexOf('-----END CERTIFICATE-----');
}
