import { constructed, DerReader, primitive, Tag, toUnsigned } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import { curveOf } from '../../src/crypto/ecdsa.js';
import {
  type CertificateTemplate,
  type Credential,
  issueCredential,
} from '../../src/crypto/issuer.js';
import { encodePem } from '../../src/crypto/pem.js';
import { type Extension, ExtensionId } from '../../src/crypto/x509/extensions.js';
import type { Init } from '../../src/wire/codec.js';
import { FabricMSPConfig, MSPConfig, SerializedIdentity } from '../../src/wire/pb/msp.js';
import { nodeUnits } from './organizations.js';

export const MSP_ID = 'TestMSP';

/** A member's certificate, by default a client's. */
export function member(
  ca: Credential,
  units: string[] = ['client'],
  overrides: Partial<CertificateTemplate> = {},
): Credential {
  const subject = { commonName: 'a member', organizationalUnits: units };
  return issueCredential({ purpose: 'signing', subject, ...overrides }, ca);
}

/** An MSP with NodeOUs under the given root, unless `changes` says otherwise. */
export function configOf(root: Credential, changes: Init<FabricMSPConfig> = {}): MSPConfig {
  const defaults = { name: MSP_ID, rootCerts: [root.certPem], fabricNodeOus: nodeUnits() };
  return MSPConfig.create({ config: FabricMSPConfig.encode({ ...defaults, ...changes }) });
}

export function serialize(pem: Buffer, mspid = MSP_ID): Buffer {
  return SerializedIdentity.encode({ mspid, idBytes: pem });
}

/** The other valid signature, with `s` mirrored about half the order. */
export function mirrored(signature: Buffer, signer: Credential): Buffer {
  const scalars = new DerReader(signature, 'signature').enter();
  const [r, s] = [scalars.integer(), toUnsigned(scalars.integerBytes())];
  const order = curveOf(signer.privateKey)?.order ?? 0n;
  return der.sequence(der.integer(r), der.integer(order - s));
}

/** The PEM of a certificate whose issuer's signature is replaced. */
export function resigned({ certificate }: Credential, signature: Buffer): Buffer {
  const outer = new DerReader(certificate.raw, 'certificate').enter();
  const raw = der.sequence(outer.element().raw, outer.element().raw, der.bitString(signature));
  return encodePem('CERTIFICATE', raw);
}

/** Template overrides that set one extension. */
export function extension(
  id: string,
  value: Buffer,
  critical = false,
): { extensions: Extension[] } {
  return { extensions: [{ id, value, critical }] };
}

export function pathLength(length: bigint) {
  const value = der.sequence(der.boolean(true), der.integer(length));
  return extension(ExtensionId.basicConstraints, value, true);
}

export const generalName = {
  email: (text: string) => der.element(primitive(1), Buffer.from(text)),
  dns: (text: string) => der.element(primitive(2), Buffer.from(text)),
  uri: (text: string) => der.element(primitive(6), Buffer.from(text)),
  ip: (...bytes: number[]) => der.element(primitive(7), Buffer.from(bytes)),
};

export function altNames(...names: Buffer[]) {
  return extension(ExtensionId.altNames, der.sequence(...names));
}

export function nameConstraints(permitted: Buffer[], excluded: Buffer[] = []) {
  const trees = [permitted, excluded].flatMap((names, field) =>
    names.length > 0 ? [der.element(constructed(field), ...names.map((n) => der.sequence(n)))] : [],
  );
  return extension(ExtensionId.nameConstraints, der.sequence(...trees), true);
}

export function policies(...ids: string[]) {
  return extension(
    ExtensionId.policies,
    der.sequence(...ids.map((id) => der.sequence(der.oid(id)))),
  );
}

export function keyUsage(byte: number) {
  return extension(ExtensionId.keyUsage, der.element(Tag.bitString, Buffer.of(0, byte)), true);
}
