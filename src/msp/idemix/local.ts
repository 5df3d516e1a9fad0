import { unlessMalformed } from '../../wire/errors.js';
import { Credential, SignerConfig } from '../../wire/pb/idemix.js';
import type { MSPRoleType } from '../../wire/pb/policies.js';
import type { Signer } from '../../wire/signing.js';
import { idemixSignerFile } from '../folder-type.js';
import { MspError } from '../identity.js';
import { MspVersion } from '../msp.js';
import { within } from '../verdict.js';
import { ROLE_ATTRIBUTES } from './claims.js';
import { readIssuerKeys, readPart } from './folder.js';
import { configuredRole, IdemixMsp } from './msp.js';

const ROLE_POSITION = 1;
/** No protobuf message begins so: it would open a group. */
const OPENING_BRACE = 0x7b;

/** Loads a client's credential, and signs under a pseudonym that is new with each call. */
export function loadIdemixSigner(dir: string, mspId: string): Signer {
  if (mspId === '') throw new MspError('the local MSP must have an ID: set peer.localMspId');
  const keys = readIssuerKeys(dir, mspId);
  const msp = within(`cannot use Idemix folder ${dir}`, () => new IdemixMsp(keys, MspVersion.V1_3));
  const path = idemixSignerFile(dir);
  const remedy = 'run idemixgen signerconfig, or enrol with --enrollment.type idemix';
  const bytes = readPart(path, 'signer config', remedy);
  return within(`cannot sign with ${path} and the issuer's key in that folder`, () => {
    const config = parseSignerConfig(bytes);
    return msp.signerOf(config, certifiedRole(config) ?? configuredRole(config));
  });
}

/** Reads `idemixgen`'s protobuf, or the JSON of a CA's client. Throws `MspError`. */
export function parseSignerConfig(bytes: Buffer): SignerConfig {
  if (bytes[0] === OPENING_BRACE) return fromJson(bytes.toString());
  return within('it is not a signer config', () => SignerConfig.decode(bytes));
}

function fromJson(source: string): SignerConfig {
  const fields = fieldsOf(source);
  const text = (name: string): string => {
    const value = fields.get(name) ?? '';
    if (typeof value !== 'string') throw new MspError(`its "${name}" is not a string`);
    return value;
  };
  const role = fields.get('role') ?? 0;
  if (typeof role !== 'number' || !Number.isInteger(role)) {
    throw new MspError('its "role" is not a whole number');
  }
  return SignerConfig.create({
    cred: Buffer.from(text('Cred'), 'base64'),
    sk: Buffer.from(text('Sk'), 'base64'),
    organizationalUnitIdentifier: text('organizational_unit_identifier'),
    role,
    enrollmentId: text('enrollment_id'),
    credentialRevocationInformation: Buffer.from(
      text('credential_revocation_information'),
      'base64',
    ),
    revocationHandle: text('revocation_handle'),
  });
}

function fieldsOf(source: string): Map<string, unknown> {
  try {
    return new Map(Object.entries(JSON.parse(source) as object));
  } catch {
    // The parser's message would quote the secret key.
    throw new MspError('it is not valid JSON');
  }
}

/** The credential knows best: Fabric CA's client does not write the role beside it. */
function certifiedRole({ cred }: SignerConfig): MSPRoleType | undefined {
  const attribute = unlessMalformed(() => Credential.decode(cred))?.attrs[ROLE_POSITION];
  const value = BigInt(`0x0${attribute?.toString('hex') ?? ''}`);
  return [...ROLE_ATTRIBUTES].find(([, it]) => it === value)?.[0];
}
