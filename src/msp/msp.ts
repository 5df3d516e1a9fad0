import { type FabricMSPConfig, type MSPConfig, SerializedIdentity } from '../wire/pb/msp.js';
import { type Identity, type IdentityDeserializer, MspError } from './identity.js';
import { within } from './verdict.js';

/** The values of `MSPConfig.type`. */
export const MspType = { x509: 0, idemix: 1 } as const;

/** A channel's capabilities choose the version, and with it the rules. */
export enum MspVersion {
  V1_0,
  /** Adds the client and peer NodeOUs, and Idemix. */
  V1_1,
  /** Adds anonymity and combined principals. */
  V1_3,
  /** Adds the admin and orderer NodeOUs. */
  V1_4_3,
  /** Adds Ed25519 identities, and has no Idemix. */
  V3_0,
}

/** One organisation's membership rules. It never changes, so its caches are never stale. */
export interface Msp extends IdentityDeserializer {
  readonly id: string;
  readonly version: MspVersion;
  /** Whether it is an Idemix MSP, which has no `config` and no certificates. */
  readonly anonymous: boolean;
  readonly config?: FabricMSPConfig;
  /** These four are PEM, as configured. */
  readonly rootCerts: readonly Buffer[];
  readonly intermediateCerts: readonly Buffer[];
  readonly tlsRootCerts: readonly Buffer[];
  readonly tlsIntermediateCerts: readonly Buffer[];
  /** `deserialize`, for the `idBytes` of an identity that is known to name this MSP. */
  identityOf(idBytes: Buffer): Identity;
  /**
   * Whether `createMsp` would make its equal. Only an MSP whose verdicts are too costly to reach
   * again offers to serve in the configuration that follows its own.
   */
  servesAs?(config: MSPConfig, version: MspVersion): boolean;
}

export function decodeIdentity(serialized: Buffer): SerializedIdentity {
  return within('could not deserialize a SerializedIdentity', () =>
    SerializedIdentity.decode(serialized),
  );
}

/** What a `SerializedIdentity` holds, if it names the MSP. Throws `MspError`. */
export function idBytesOf(serialized: Buffer, mspId: string): Buffer {
  const { mspid, idBytes } = decodeIdentity(serialized);
  if (mspid !== mspId) throw new MspError(`expected MSP ID ${mspId}, received ${mspid}`);
  return idBytes;
}
