// What an Idemix identity says of itself. Reading it takes no arithmetic, and proves nothing.
import { unlessMalformed } from '../../wire/errors.js';
import { Signature } from '../../wire/pb/idemix.js';
import { SerializedIdemixIdentity, SerializedIdentity } from '../../wire/pb/msp.js';
import { MSPRole, MSPRoleType, OrganizationUnit } from '../../wire/pb/policies.js';
import { MspError } from '../identity.js';
import { within } from '../verdict.js';

const PSEUDONYM_BYTES = 64;
const MAX_SHOWN_CHARACTERS = 128;
/** As loose as the Node.js shim's reading of a creator. */
const PEM_OPENING = /-----\s*BEGIN/;
const UNCOMPRESSED = Buffer.of(4);
/** What Fabric makes of any pseudonym that is not on the curve: the point (0, 1), whose key is zero. */
const NO_POINT = Buffer.concat([Buffer.alloc(PSEUDONYM_BYTES - 1), Buffer.of(1)]);

/** A credential's Role attribute, by the role that it proves. Any other role is proved by a member's. */
export const ROLE_ATTRIBUTES: ReadonlyMap<MSPRoleType, bigint> = new Map([
  [MSPRoleType.MEMBER, 1n],
  [MSPRoleType.ADMIN, 2n],
  [MSPRoleType.CLIENT, 4n],
  [MSPRoleType.PEER, 8n],
]);

export interface Claims {
  /** Its two coordinates, joined. */
  readonly pseudonym: Buffer;
  readonly unit: OrganizationUnit;
  readonly role: MSPRole;
  readonly proof: Buffer;
}

export function roleAttribute(role: MSPRoleType): bigint {
  return ROLE_ATTRIBUTES.get(role) ?? 1n;
}

/** Throws `MspError`. */
export function readClaims(idBytes: Buffer): Claims {
  const { nymX, nymY, ou, role, proof } = within(
    'could not deserialize a SerializedIdemixIdentity',
    () => SerializedIdemixIdentity.decode(idBytes),
  );
  return {
    pseudonym: joinPseudonym(nymX, nymY),
    unit: within('cannot deserialize the OU of the identity', () => OrganizationUnit.decode(ou)),
    role: within('cannot deserialize the role of the identity', () => MSPRole.decode(role)),
    proof,
  };
}

/** Fabric joins the coordinates before it reads them, and 3.1, unlike 2.5, makes up for one lost byte. */
function joinPseudonym(x: Buffer, y: Buffer): Buffer {
  const missing = PSEUDONYM_BYTES - x.length - y.length;
  if (x.length === 0 || y.length === 0 || (missing !== 0 && missing !== 1)) {
    throw new MspError('unable to deserialize idemix identity: pseudonym is invalid');
  }
  return Buffer.concat(missing === 0 ? [x, y] : [UNCOMPRESSED, x, y]);
}

/**
 * Why a signature under the canonical pseudonym of `claims` need not be by whoever `idBytes`, which
 * they were read from, seem to name.
 */
export function impersonationIn({ pseudonym, proof }: Claims, idBytes: Buffer): string | undefined {
  // Chaincode would read the certificate, and so would an X.509 MSP of this ID on another channel.
  if (PEM_OPENING.test(idBytes.toString('latin1'))) {
    return 'its Idemix identity has a certificate inside';
  }
  if (pseudonym.equals(NO_POINT)) {
    return 'its Idemix pseudonym is not a point of the curve, so anyone can sign for it';
  }
  const nym = unlessMalformed(() => Signature.decodeRequest(proof))?.nym;
  if (nym && Buffer.concat([nym.x, nym.y]).equals(pseudonym)) return undefined;
  return 'its Idemix proof was not made for the pseudonym that signs';
}

export function serializeClaims(mspid: string, { pseudonym, unit, role, proof }: Claims): Buffer {
  const idBytes = SerializedIdemixIdentity.encode({
    nymX: pseudonym.subarray(0, PSEUDONYM_BYTES / 2),
    nymY: pseudonym.subarray(PSEUDONYM_BYTES / 2),
    ou: OrganizationUnit.encode(unit),
    role: MSPRole.encode(role),
    proof,
  });
  return SerializedIdentity.encode({ mspid, idBytes });
}

/** All that an identity shows, for people: `anonymous member (OU "sales")`. */
export function describeClaims({ role: { role }, unit }: Claims): string {
  const title = ROLE_ATTRIBUTES.has(role) ? MSPRoleType[role].toLowerCase() : 'member';
  const name = JSON.stringify(unit.organizationalUnitIdentifier.slice(0, MAX_SHOWN_CHARACTERS));
  return `anonymous ${title} (OU ${name})`;
}

/** `describeClaims`, if the bytes of a `SerializedIdentity` are an Idemix identity's at all. */
export function claimedName(idBytes: Buffer): string | undefined {
  try {
    return describeClaims(readClaims(idBytes));
  } catch (error) {
    if (error instanceof MspError) return undefined;
    throw error;
  }
}
