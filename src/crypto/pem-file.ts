// PEM as people save it. What arrives over the wire goes straight to `decodePem`, which is strict.
import { decodeText } from '../wire/text.js';

const PRIVATE_KEY = /-----BEGIN ([A-Z0-9 ]*PRIVATE KEY)-----.*?(?:-----END \1-----[ \t]*\n?|$)/gs;
const CURVE = /-----BEGIN EC PARAMETERS-----[^-]*-----END EC PARAMETERS-----\n?/g;

/**
 * Undoes what editors and copying do: encodings, byte-order marks, line ends, and the indentation
 * of a block that came out of a YAML file. A clean file comes back as it is.
 */
export function cleanPem(file: Uint8Array): Buffer {
  const text = decodeText(file);
  const isIndented = /^[ \t]+-----(BEGIN|END) /m.test(text);
  return Buffer.from(isIndented ? text.replace(/^[ \t]+/gm, '') : text);
}

/** For PEM that others will see. Undefined if it holds no private key. */
export function withoutPrivateKeys(pem: Buffer): Buffer | undefined {
  const text = pem.toString();
  const kept = text.replace(PRIVATE_KEY, '');
  return kept === text ? undefined : Buffer.from(kept.replace(CURVE, ''));
}
