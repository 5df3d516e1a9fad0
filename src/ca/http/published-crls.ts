import { LRUCache } from 'lru-cache';
import type { Certificate } from '../../crypto/certificate.js';
import { isSignedBy } from '../../crypto/x509/algorithm.js';
import { parseRevocationList, type RevocationList } from '../../crypto/x509/crl.js';
import { crlLocations } from '../../crypto/x509/extensions.js';
import { messageOf } from '../../wire/errors.js';
import { CaError, ErrorCode } from '../errors.js';

const FETCH_TIMEOUT_MS = 10_000;
const KEEP_MS = 60_000;
const MAX_KEPT_LISTS = 64;

/**
 * The CRLs that certificates name. Ask only about one that this CA has issued: its URLs are then
 * from a signing profile, and not a caller's choice.
 */
export class PublishedCrls {
  readonly #lists: LRUCache<string, RevocationList>;

  constructor(maxBytes: number) {
    this.#lists = new LRUCache({
      max: MAX_KEPT_LISTS,
      ttl: KEEP_MS,
      fetchMethod: (url, _stale, { signal }) => download(url, maxBytes, signal),
    });
  }

  /** Refuses the request if a list cannot be had, since it might hold the certificate. */
  async revokes(certificate: Certificate, issuer: Certificate): Promise<boolean> {
    for (const url of crlLocations(certificate.extensions).filter((it) => /^https?:/i.test(it))) {
      const list = await this.#lists.forceFetch(url).catch((error: Error) => {
        throw unchecked(url, messageOf(error.cause ?? error));
      });
      if (!isSignedBy(list, issuer.publicKey)) throw unchecked(url, 'the CA did not sign it');
      if (list.serialNumbers.has(certificate.serialNumber)) return true;
    }
    return false;
  }

  /** Ends any download. */
  close(): void {
    this.#lists.clear();
  }
}

async function download(url: string, maxBytes: number, stop: AbortSignal): Promise<RevocationList> {
  const signal = AbortSignal.any([stop, AbortSignal.timeout(FETCH_TIMEOUT_MS)]);
  const response = await fetch(url, { signal, headers: { Connection: 'close' } });
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (response.body ?? []) as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > maxBytes)
      throw new Error(`it passes crlsizelimit, ${maxBytes} bytes`);
    chunks.push(chunk);
  }
  if (!response.ok) throw new Error(`its server answered with status ${response.status}`);
  return parseRevocationList(Buffer.concat(chunks));
}

function unchecked(url: string, reason: string): CaError {
  const told = {
    code: ErrorCode.RevocationCheckFailure,
    message: 'Failed while checking for revocation',
  };
  // The reason may quote the URL too.
  const problem = `cannot use the CRL at ${url}: ${reason}`.replace(/\/\/[^/]*@/g, '//');
  return new CaError(401, told.code, `${told.message}: ${problem}`, told);
}
