// The identities of a test network: those that it starts with, and those that a test asks for.
import { createPrivateKey, randomBytes } from 'node:crypto';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { issueCredential } from '../crypto/issuer.js';
import { signMessage } from '../crypto/keys.js';
import type { Extension } from '../crypto/x509/extensions.js';
import type { UserConnection } from '../devnet/connection.js';
import { issuerOf, type Organization } from '../devnet/material.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import type {
  Identity,
  IdentityOptions,
  NetworkEnrollment,
  Organization as Member,
} from './types.js';

/** Where Fabric CA puts attributes, as JSON, and where every shim looks for them. */
const ATTRIBUTES_OID = '1.2.3.4.5.6.7.8.1';
/** X.509's bound on a common name. */
const MAX_NAME_CHARACTERS = 64;
const ROLES: readonly unknown[] = ['client', 'admin'];

export function memberIdentity({ name, mspId, certificate, privateKey }: UserConnection): Identity {
  return identityOf(name, mspId, readFileSync(certificate), readFileSync(privateKey));
}

export function issueIdentity({ mspId, ca }: Organization, options: IdentityOptions): Identity {
  const { role = 'client', attributes = {} } = options;
  const { name = `${role}-${randomBytes(6).toString('hex')}` } = options;
  if (!ROLES.includes(role)) {
    throw new TypeError(`an identity's role must be client or admin, not ${JSON.stringify(role)}`);
  }
  if (typeof name !== 'string' || name === '' || [...name].length > MAX_NAME_CHARACTERS) {
    throw new TypeError(`an identity's name must have 1 to ${MAX_NAME_CHARACTERS} characters`);
  }
  checkAttributes(attributes);
  const enrolled = { 'hf.Affiliation': '', 'hf.EnrollmentID': name, 'hf.Type': role };
  const { certPem, keyPem } = issueCredential(
    {
      purpose: 'signing',
      subject: { organizationalUnits: [role], commonName: name },
      extensions: [attributesExtension({ ...enrolled, ...attributes })],
    },
    issuerOf(ca),
  );
  return identityOf(name, mspId, certPem, keyPem);
}

/** The enrolment passes through a folder within `scratch`. */
export async function enrollIdentity(
  { mspId, ca }: Member,
  { name, secret }: NetworkEnrollment,
  scratch: string,
): Promise<Identity> {
  if (!ca) throw new Error('this network has no CA servers: start it with { ca: true }');
  if (typeof name !== 'string' || typeof secret !== 'string') {
    throw new TypeError('enroll takes the name and the secret of a registration');
  }
  const { enroll } = await import('../admin/ca/enroll.js');
  const mspDir = mkdtempSync(join(scratch, 'msp-'));
  try {
    const { certificate } = await enroll({ ...ca, login: { name, secret }, mspDir });
    const [key = ''] = readdirSync(join(mspDir, 'keystore'));
    return identityOf(name, mspId, certificate, readFileSync(join(mspDir, 'keystore', key)));
  } finally {
    rmSync(mspDir, { recursive: true, force: true });
  }
}

function checkAttributes(attributes: unknown): void {
  if (Object.prototype.toString.call(attributes) !== '[object Object]') {
    throw new TypeError("attributes must be a plain object, such as { role: 'auditor' }");
  }
  for (const [name, value] of Object.entries(attributes as object)) {
    if (typeof value === 'string') continue;
    throw new TypeError(`the attribute ${JSON.stringify(name)} must be a string, as in Fabric CA`);
  }
}

function attributesExtension(attrs: Readonly<Record<string, string>>): Extension {
  return { id: ATTRIBUTES_OID, critical: false, value: Buffer.from(JSON.stringify({ attrs })) };
}

function identityOf(name: string, mspId: string, certPem: Buffer, keyPem: Buffer): Identity {
  const key = createPrivateKey(keyPem);
  return {
    name,
    mspId,
    certificate: certPem.toString(),
    privateKey: keyPem.toString(),
    serialized: SerializedIdentity.encode({ mspid: mspId, idBytes: certPem }),
    sign: (message) => signMessage(key, 'sha256', message),
  };
}
