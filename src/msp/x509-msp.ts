import { LRUCache } from 'lru-cache';
import { type HashName, hashNamed, hashOfFamily } from '../crypto/hash.js';
import { parsePrivateKey } from '../crypto/keys.js';
import type { FabricMSPConfig } from '../wire/pb/msp.js';
import { MSPRoleType } from '../wire/pb/policies.js';
import { CertificateAuthorities } from './authorities.js';
import { type CertifiedIdentity, MspError } from './identity.js';
import { idBytesOf, type Msp, MspVersion } from './msp.js';
import { type NodeRoles, UnitRules } from './units.js';
import { within } from './verdict.js';
import { certifiersIdentifier, type IdentityContext, X509Identity } from './x509-identity.js';

/** Of certificates as received, for each MSP: about 5,000 ordinary identities. */
const MAX_CACHED_PEM_BYTES = 4 * 1024 * 1024;

/** An organisation whose members hold certificates from its CAs. */
export class X509Msp implements Msp, IdentityContext {
  readonly anonymous = false;
  readonly id: string;
  readonly rootCerts: readonly Buffer[];
  readonly intermediateCerts: readonly Buffer[];
  readonly tlsRootCerts: readonly Buffer[];
  readonly tlsIntermediateCerts: readonly Buffer[];
  readonly identifierHash: HashName;
  readonly signatureHash: HashName | undefined;
  readonly keyTypes: readonly string[];
  readonly extendedPrincipals: boolean;
  readonly authorities: CertificateAuthorities;
  readonly units: UnitRules;
  readonly #adminIds: ReadonlySet<string>;
  readonly #identities = new LRUCache<string, CertifiedIdentity>({
    maxSize: MAX_CACHED_PEM_BYTES,
    sizeCalculation: (_, pem) => pem.length,
  });

  constructor(
    readonly config: FabricMSPConfig,
    readonly version: MspVersion,
  ) {
    this.id = config.name;
    this.rootCerts = config.rootCerts;
    this.intermediateCerts = config.intermediateCerts;
    this.tlsRootCerts = config.tlsRootCerts;
    this.tlsIntermediateCerts = config.tlsIntermediateCerts;
    this.identifierHash = identifierHashOf(config);
    // Always 256 bits, whatever the curve. An unknown family fails signatures, not the set-up.
    this.signatureHash = hashOfFamily(config.cryptoConfig?.signatureHashFamily || 'SHA2', 256);
    this.keyTypes = version >= MspVersion.V3_0 ? ['ec', 'ed25519'] : ['ec'];
    this.extendedPrincipals = version >= MspVersion.V1_3;
    this.authorities = new CertificateAuthorities(config);
    this.units = new UnitRules(config, nodeRolesOf(version), (pem) =>
      certifiersIdentifier(this.authorities.certifierChain(pem), this.identifierHash),
    );
    this.#adminIds = new Set(this.#readAdmins().map(({ id }) => id));
    this.#checkEmbeddedSigner();
  }

  deserialize(serialized: Buffer): CertifiedIdentity {
    return this.identityOf(idBytesOf(serialized, this.id));
  }

  identityOf(pem: Buffer): CertifiedIdentity {
    const key = pem.toString('latin1');
    let identity = this.#identities.get(key);
    if (identity === undefined) {
      identity = within(`not a certificate of ${this.id}`, () => new X509Identity(pem, this));
      this.#identities.set(key, identity);
    }
    return identity;
  }

  isListedAdmin(identity: CertifiedIdentity): boolean {
    return this.#adminIds.has(identity.id);
  }

  #readAdmins(): CertifiedIdentity[] {
    const { admins } = this.config;
    const byUnit = this.units.defines(MSPRoleType.ADMIN);
    if (this.version >= MspVersion.V1_4_3 && admins.length === 0 && !byUnit) {
      throw new MspError(
        'administrators must be declared when no admin ou classification is set: ' +
          'put a certificate in admincerts, or enable NodeOUs with an AdminOUIdentifier',
      );
    }
    return admins.map((pem, i) =>
      within(`admin ${String(i)} is invalid`, () => this.#checkAdmin(new X509Identity(pem, this))),
    );
  }

  #checkAdmin(admin: CertifiedIdentity): CertifiedIdentity {
    const { units } = this;
    // From 1.4.3, an MSP with NodeOUs asks only for the role: even a revoked admin passes.
    if (!units.classifies || this.version < MspVersion.V1_4_3) admin.validate();
    if (!units.classifies) return admin;
    const problems = [MSPRoleType.CLIENT, MSPRoleType.ADMIN].map((role) =>
      units.roleProblem(admin.organizationalUnits, role),
    );
    if (problems.includes(undefined)) return admin;
    throw new MspError(`it is neither a client nor an admin: ${problems.join('; ')}`);
  }

  /** Nothing signs with it, but Fabric refuses a signing identity whose key it cannot get. */
  #checkEmbeddedSigner(): void {
    const { signingIdentity: signer } = this.config;
    if (signer === undefined) return;
    this.identityOf(signer.publicSigner);
    const material = signer.privateSigner?.keyMaterial;
    if (!material?.length) throw new MspError('KeyMaterial not found in SigningIdentityInfo');
    const key = within('the key of the signing identity', () => parsePrivateKey(material));
    if (key.asymmetricKeyType !== 'ec') throw new MspError('Failed to import EC private key');
  }
}

function identifierHashOf({ cryptoConfig }: FabricMSPConfig): HashName {
  const name = cryptoConfig?.identityIdentifierHashFunction || 'SHA256';
  const hash = hashNamed(name);
  if (hash === undefined) throw new MspError(`hash function not recognized [${name}]`);
  return hash;
}

function nodeRolesOf(version: MspVersion): NodeRoles {
  if (version >= MspVersion.V1_4_3) return 'all';
  return version >= MspVersion.V1_1 ? 'client-and-peer' : 'none';
}
