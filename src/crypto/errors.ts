/** A verdict on input: a key, certificate or signature is malformed or not acceptable. */
export class CryptoError extends Error {
  override name = 'CryptoError';
}
