// A plain package is a deployment spec. An owned one wraps that in an envelope, with a policy for
// who may instantiate it and the signatures of its owners.
import { packArchive } from '../../../peer/chaincode/archive.js';
import { openDeploymentPackage } from '../../../peer/lscc/package.js';
import { EMPTY } from '../../../wire/bytes.js';
import { buildEnvelope } from '../../../wire/envelope.js';
import { Envelope, HeaderType } from '../../../wire/pb/common.js';
import { ChaincodeDeploymentSpec, SignedChaincodeDeploymentSpec } from '../../../wire/pb/lscc.js';
import type { Signer } from '../../../wire/signing.js';
import { type ChaincodeSource, readChaincode } from '../packaging.js';
import { type ChaincodeRelease, encodePolicy, specOf } from './spec.js';

export type ReleaseSource = ChaincodeRelease & ChaincodeSource;

export interface Ownership {
  /** Who may instantiate and upgrade the chaincode, such as `AND('Org1MSP.admin')`. */
  readonly instantiationPolicy: string;
  /** The first owner, if there is to be any. */
  readonly owner?: Signer | undefined;
}

/** Makes a plain package or, given its `ownership`, an owned one. */
export async function packageRelease(
  source: ReleaseSource,
  ownership?: Ownership,
): Promise<Buffer> {
  const instantiationPolicy = ownership ? encodePolicy(ownership.instantiationPolicy) : EMPTY;
  const { path, files } = await readChaincode(source);
  const plain = ChaincodeDeploymentSpec.encode({
    chaincodeSpec: specOf({ ...source, path }),
    codePackage: await packArchive(files),
  });
  if (!ownership) return plain;
  const unsigned = { chaincodeDeploymentSpec: plain, instantiationPolicy, ownerEndorsements: [] };
  return wrap(ownership.owner ? signedBy(ownership.owner, unsigned) : unsigned);
}

/** Adds an owner to a package that has one. That changes its fingerprint. */
export function signPackage(bytes: Buffer, owner: Signer): Buffer {
  const { signed } = openDeploymentPackage(bytes);
  if (signed?.ownerEndorsements.length) return wrap(signedBy(owner, signed));
  throw new Error(
    `invalid signed deployment spec: ${signed ? 'it has no first owner' : 'it is a plain package'}. ` +
      'Make it with `peer chaincode package -s -S`',
  );
}

function signedBy(
  owner: Signer,
  owned: SignedChaincodeDeploymentSpec,
): SignedChaincodeDeploymentSpec {
  const { chaincodeDeploymentSpec, instantiationPolicy, ownerEndorsements } = owned;
  const endorser = owner.serialized;
  const message = Buffer.concat([chaincodeDeploymentSpec, instantiationPolicy, endorser]);
  const endorsement = { endorser, signature: owner.sign(message) };
  return { ...owned, ownerEndorsements: [...ownerEndorsements, endorsement] };
}

function wrap(owned: SignedChaincodeDeploymentSpec): Buffer {
  const data = SignedChaincodeDeploymentSpec.encode(owned);
  return Envelope.encode(buildEnvelope({ type: HeaderType.CHAINCODE_PACKAGE }, data));
}
