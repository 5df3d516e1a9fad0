import { LRUCache } from 'lru-cache';
import { type HashName, hashNamed, hashOfFamily } from '../crypto/hash.js';
import { parsePrivateKey } from '../crypto/keys.js';
import { FabricMSPConfig, type MSPConfig, SerializedIdentity } from '../wire/pb/msp.js';
import { MSPRoleType } from '../wire/pb/policies.js';
import { CertificateAuthorities } from './authorities.js';
import {
  type Identity,
  type IdentityDeserializer,
  MspError,
  UnsupportedMspError,
} from './identity.js';
import { type NodeRoles, UnitRules } from './units.js';
import { within } from './verdict.js';
import { certifiersIdentifier, type IdentityContext, X509Identity } from './x509-identity.js';

/** Of certificates as received, for each MSP: about 5,000 ordinary identities. */
const MAX_CACHED_PEM_BYTES = 4 * 1024 * 1024;

/** The values of `MSPConfig.type`. */
export const MspType = { x509: 0, idemix: 1 } as const;

/** A channel's capabilities choose the version, and with it the rules. */
export enum MspVersion {
  V1_0,
  /** Adds the client and peer NodeOUs. */
  V1_1,
  /** Adds anonymity and combined principals. */
  V1_3,
  /** Adds the admin and orderer NodeOUs. */
  V1_4_3,
  /** Adds Ed25519 identities. */
  V3_0,
}

/** One organisation's membership rules. It never changes, so its caches are never stale. */
export interface Msp extends IdentityDeserializer {
  readonly id: string;
  readonly version: MspVersion;
  readonly config: FabricMSPConfig;
  /** These four are PEM, as configured. */
  readonly rootCerts: readonly Buffer[];
  readonly intermediateCerts: readonly Buffer[];
  readonly tlsRootCerts: readonly Buffer[];
  readonly tlsIntermediateCerts: readonly Buffer[];
  /** `deserialize`, for the `idBytes` of an identity that is known to name this MSP. */
  identityOf(pem: Buffer): Identity;
}

/** Throws `MspError` where Fabric refuses the configuration, and `UnsupportedMspError` for Idemix. */
export function createMsp({ type, config }: MSPConfig, version: MspVersion): Msp {
  if (type === MspType.idemix) {
    throw new UnsupportedMspError('Idemix MSPs are not supported: ledgerd runs X.509 MSPs only');
  }
  if (type !== MspType.x509) throw new MspError(`unsupported msp type ${String(type)}`);
  const decoded = within('failed unmarshalling fabric msp config', () =>
    FabricMSPConfig.decode(config),
  );
  return within(`MSP ${decoded.name}`, () => new X509Msp(decoded, version));
}

export function decodeIdentity(serialized: Buffer): SerializedIdentity {
  return within('could not deserialize a SerializedIdentity', () =>
    SerializedIdentity.decode(serialized),
  );
}

class X509Msp implements Msp, IdentityContext {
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
  readonly #identities = new LRUCache<string, Identity>({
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

  deserialize(serialized: Buffer): Identity {
    const { mspid, idBytes } = decodeIdentity(serialized);
    if (mspid !== this.id) throw new MspError(`expected MSP ID ${this.id}, received ${mspid}`);
    return this.identityOf(idBytes);
  }

  identityOf(pem: Buffer): Identity {
    const key = pem.toString('latin1');
    let identity = this.#identities.get(key);
    if (identity === undefined) {
      identity = within(`not a certificate of ${this.id}`, () => new X509Identity(pem, this));
      this.#identities.set(key, identity);
    }
    return identity;
  }

  isListedAdmin(identity: Identity): boolean {
    return this.#adminIds.has(identity.id);
  }

  #readAdmins(): Identity[] {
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

  #checkAdmin(admin: Identity): Identity {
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
