/** A verdict on input: a key, certificate or signature is malformed or not acceptable. */
export class CryptoError extends Error {
  override name = 'CryptoError';
}

/** A fault of an HSM or its set-up, which may pass. It is no verdict on any input. */
export class HsmError extends Error {
  override name = 'HsmError';
}

/** Too much work waits for the threads. It is no verdict: the same request may pass later. */
export class BusyError extends Error {
  override name = 'BusyError';
}
