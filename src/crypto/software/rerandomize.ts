import { createPrivateKey, type KeyObject } from 'node:crypto';
import { p256, p384, p521 } from '@noble/curves/nist.js';
import { toUnsigned } from '../der-reader.js';
import { unsignedBytes } from '../der-writer.js';
import { curveOf } from '../ecdsa.js';
import { CryptoError } from '../errors.js';
import { publicKeyBits } from '../keys.js';
import { pointToKey } from '../x509/public-key.js';

/** Adds a scalar `k` made from `expansion`: `d + k` for a private key, `Q + kG` for a public one. */
export function rerandomize(key: KeyObject, expansion: Buffer): KeyObject {
  const curve = curveOf(key);
  const group = [p256, p384, p521].find(({ Point }) => Point.Fn.ORDER === curve?.order)?.Point;
  if (curve === undefined || group === undefined) {
    throw new CryptoError('only a P-256, P-384 or P-521 key can be re-randomised');
  }
  const offset = (toUnsigned(expansion) % (curve.order - 1n)) + 1n;
  const point = group.fromBytes(publicKeyBits(key)).add(group.BASE.multiply(offset));
  if (point.is0()) throw new CryptoError('the expansion value cancels the key; choose another');
  const publicKey = pointToKey(curve, Buffer.from(point.toBytes(false)));
  if (key.type === 'public') return publicKey;

  const secret = toUnsigned(Buffer.from(key.export({ format: 'jwk' }).d ?? '', 'base64url'));
  const d = unsignedBytes((secret + offset) % curve.order, curve.bytes).toString('base64url');
  return createPrivateKey({ key: { ...publicKey.export({ format: 'jwk' }), d }, format: 'jwk' });
}
