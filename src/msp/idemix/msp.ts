import { ATTRIBUTE_NAMES } from '../../crypto/idemix/attributes.js';
import { parseRevocationPublicKey } from '../../crypto/idemix/revocation-key.js';
import type { IdemixTasks, Outcome } from '../../crypto/threads/idemix-tasks.js';
import { idemixHere } from '../../crypto/threads/idemix.js';
import { ownCopy } from '../../wire/bytes.js';
import { IdemixConfig, type SignerConfig } from '../../wire/pb/idemix.js';
import type { MSPConfig } from '../../wire/pb/msp.js';
import { MSPRole, MSPRoleType, OrganizationUnit } from '../../wire/pb/policies.js';
import type { Signer } from '../../wire/signing.js';
import { type AnonymousIdentity, MspError } from '../identity.js';
import { idBytesOf, type Msp, MspType, MspVersion } from '../msp.js';
import { within } from '../verdict.js';
import { readClaims, roleAttribute, serializeClaims } from './claims.js';
import { type IdemixContext, IdemixIdentity } from './identity.js';
import { Verdicts } from './verdicts.js';

const BAD_SIGNER = 'Credential is not cryptographically valid';

/** An organisation whose members prove that its issuer gave them a credential, and no more. */
export class IdemixMsp implements Msp, IdemixContext {
  readonly anonymous = true;
  readonly id: string;
  readonly rootCerts = [];
  readonly intermediateCerts = [];
  readonly tlsRootCerts = [];
  readonly tlsIntermediateCerts = [];
  readonly issuerKey: Buffer;
  readonly arithmetic: IdemixTasks;
  readonly extendedPrincipals: boolean;
  readonly proofs = new Verdicts();
  readonly signatures = new Verdicts();
  readonly #issuerHash: Buffer;
  readonly #encoded: Buffer;

  /** Throws `MspError`. As in Fabric, the configuration's epoch and curve are not looked at. */
  constructor(
    config: IdemixConfig,
    readonly version: MspVersion,
  ) {
    const { name, ipk, revocationPk, signer } = config;
    requireVersion(version);
    this.#encoded = ownCopy(IdemixConfig.encode(config));
    this.id = name;
    this.extendedPrincipals = version >= MspVersion.V1_3;
    this.issuerKey = ownCopy(ipk);
    this.arithmetic = idemixHere();
    this.#issuerHash = this.#checkIssuer();
    within('failed to import revocation public key', () => parseRevocationPublicKey(revocationPk));
    // Nothing signs with it, but Fabric refuses a configuration whose signer could not.
    if (signer === undefined) return;
    const role = roleAttribute(configuredRole(signer));
    required(BAD_SIGNER, this.arithmetic.checkSigner(this.issuerKey, signer, role));
  }

  deserialize(serialized: Buffer): AnonymousIdentity {
    return this.identityOf(idBytesOf(serialized, this.id));
  }

  identityOf(idBytes: Buffer): AnonymousIdentity {
    // A copy, or the identity would keep alive the whole block that it came in.
    const bytes = ownCopy(idBytes);
    const claims = readClaims(bytes);
    const pseudonym = this.arithmetic.canonicalPseudonym(claims.pseudonym);
    if (pseudonym === undefined) throw new MspError('failed to import nym public key');
    return new IdemixIdentity({ ...claims, pseudonym }, bytes, this);
  }

  servesAs({ type, config }: MSPConfig, version: MspVersion): boolean {
    return type === MspType.idemix && version === this.version && config.equals(this.#encoded);
  }

  /** Signs under a new pseudonym, which nobody can link to any other. Throws `MspError`. */
  signerOf(config: SignerConfig, role: MSPRoleType): Signer {
    const { id: mspIdentifier, arithmetic, issuerKey } = this;
    const { pseudonym, proof } = required(
      BAD_SIGNER,
      arithmetic.present(issuerKey, config, roleAttribute(role)),
    );
    const serialized = serializeClaims(mspIdentifier, {
      pseudonym: pseudonym.publicKey,
      unit: OrganizationUnit.create({
        mspIdentifier,
        organizationalUnitIdentifier: config.organizationalUnitIdentifier,
        certifiersIdentifier: this.#issuerHash,
      }),
      role: MSPRole.create({ mspIdentifier, role }),
      proof,
    });
    return { serialized, sign: (message) => arithmetic.sign(issuerKey, pseudonym, message) };
  }

  #checkIssuer(): Buffer {
    const { attributeNames: names, hash } = required(
      'cannot setup idemix msp with invalid public key',
      this.arithmetic.describeIssuer(this.issuerKey),
    );
    const isStandard =
      names.length === ATTRIBUTE_NAMES.length && names.every((it, i) => it === ATTRIBUTE_NAMES[i]);
    if (isStandard) return hash;
    throw new MspError(`issuer public key must have attributes ${ATTRIBUTE_NAMES.join(', ')}`);
  }
}

/** The role that Fabric signs in: of the configuration's mask, only the admin's bit counts. */
export function configuredRole({ role }: SignerConfig): MSPRoleType {
  const isAdmin = (BigInt(role) & roleAttribute(MSPRoleType.ADMIN)) !== 0n;
  return isAdmin ? MSPRoleType.ADMIN : MSPRoleType.MEMBER;
}

function requireVersion(version: MspVersion): void {
  if (version !== MspVersion.V1_0 && version !== MspVersion.V3_0) return;
  const remedy =
    version === MspVersion.V1_0
      ? 'needs a channel capability from V1_1 to V2_0'
      : 'cannot be on a channel with the V3_0 capability, as in Fabric: keep the channel at V2_0';
  throw new MspError(`Version not recognized [${version}]: an Idemix MSP ${remedy}`);
}

function required<T>(context: string, outcome: Outcome<T>): T {
  if (typeof outcome === 'string') throw new MspError(`${context}: ${outcome}`);
  return outcome;
}
