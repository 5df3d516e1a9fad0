import type { KeyObject } from 'node:crypto';
import { CredentialRevocationInformation } from '../../wire/pb/idemix.js';
import { CryptoError } from '../errors.js';
import { signMessage } from '../keys.js';
import { g2ToCoordinates } from './curve/encoding.js';
import { G2 } from './curve/groups.js';

/** The only algorithm that Fabric has. Its proof of not being revoked is empty. */
const NO_REVOCATION = 0;

/** The issuer's signed word that nobody is revoked in `epoch`. Holders copy it into their proofs. */
export function createRevocationInfo(privateKey: KeyObject, epoch: bigint): Buffer {
  if (privateKey.asymmetricKeyType !== 'ec') {
    throw new CryptoError('the revocation key is not an ECDSA key');
  }
  // The algorithm needs no key for the epoch, so the generator stands in for one.
  const info = { epoch, epochPk: g2ToCoordinates(G2.BASE), revocationAlg: NO_REVOCATION };
  const { encode } = CredentialRevocationInformation;
  return encode({ ...info, epochPkSig: signMessage(privateKey, 'sha256', encode(info)) });
}

export function checkRevocationAlgorithm(algorithm: number): void {
  if (algorithm !== NO_REVOCATION) {
    throw new CryptoError(`unknown revocation algorithm ${algorithm}`);
  }
}
