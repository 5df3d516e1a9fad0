import { EMPTY, sha256 } from '../../wire/bytes.js';
import { unlessMalformed } from '../../wire/errors.js';
import { ChannelHeader, Envelope, HeaderType, Payload } from '../../wire/pb/common.js';
import { ChaincodeDeploymentSpec, SignedChaincodeDeploymentSpec } from '../../wire/pb/lscc.js';
import { PackageHashes } from '../../wire/pb/lscc_record.js';
import type { ChaincodeSpec } from '../../wire/pb/peer.js';
import { PackageError } from '../chaincode/archive.js';

/** What Go calls printable. Protobuf decodes much that is no package, and this tells most of it. */
const PRINTABLE = /^[\p{L}\p{M}\p{N}\p{P}\p{S} ]*$/u;

/** A package of the 1.x lifecycle: a deployment spec, alone or with a policy and its owners. */
export interface DeploymentPackage {
  readonly name: string;
  readonly version: string;
  readonly spec: ChaincodeSpec;
  /** A tar.gz, with the sources in `src/` and the indexes in `META-INF/`. */
  readonly code: Buffer;
  /** The ChaincodeDeploymentSpec as it was packaged. */
  readonly specBytes: Buffer;
  /** Undefined for a plain package. */
  readonly signed: SignedChaincodeDeploymentSpec | undefined;
  /** The `data` of a definition that is made from this package. */
  readonly hashes: Buffer;
  /** The `id` of such a definition, which `peer chaincode list` prints. */
  readonly fingerprint: Buffer;
}

/** Opens a package of either kind, or throws a PackageError. No owner's signature is checked. */
export function openDeploymentPackage(bytes: Buffer): DeploymentPackage {
  const opened = unlessMalformed(() => openSigned(bytes)) ?? unlessMalformed(() => open(bytes));
  if (opened) return opened;
  throw new PackageError(
    'could not unmarshal chaincode package to CDS or SignedCDS: make it with `peer chaincode package`',
  );
}

function openSigned(bytes: Buffer): DeploymentPackage | undefined {
  const { header, data } = Payload.decode(Envelope.decode(bytes).payload);
  const type = header && ChannelHeader.decode(header.channelHeader).type;
  if (type !== HeaderType.CHAINCODE_PACKAGE) return undefined;
  const signed = SignedChaincodeDeploymentSpec.decode(data);
  if (signed.instantiationPolicy.length === 0) {
    throw new PackageError('instantiation policy cannot be nil in a signed chaincode package');
  }
  return open(signed.chaincodeDeploymentSpec, signed);
}

function open(
  specBytes: Buffer,
  signed?: SignedChaincodeDeploymentSpec,
): DeploymentPackage | undefined {
  const { chaincodeSpec: spec, codePackage: code } = ChaincodeDeploymentSpec.decode(specBytes);
  if (!spec?.chaincodeId || !PRINTABLE.test(spec.chaincodeId.name)) return undefined;
  const { name, version } = spec.chaincodeId;
  const parts = {
    code: sha256(code),
    nameAndVersion: sha256(Buffer.from(name + version)),
    ownership: signed ? ownershipHash(signed) : EMPTY,
  };
  const fingerprint = sha256(Buffer.concat([parts.code, parts.nameAndVersion, parts.ownership]));
  const hashes = PackageHashes.encode(parts);
  return { name, version, spec, code, specBytes, signed, hashes, fingerprint };
}

/** It covers who signed and not the signatures, so owners can sign the same package again. */
function ownershipHash(signed: SignedChaincodeDeploymentSpec): Buffer {
  const owners = signed.ownerEndorsements.map(({ endorser }) => endorser);
  return sha256(Buffer.concat([signed.instantiationPolicy, ...owners]));
}
