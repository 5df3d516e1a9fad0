import { primitive } from '../../src/crypto/der-reader.js';
import * as der from '../../src/crypto/der-writer.js';
import type { CertificateTemplate, Credential } from '../../src/crypto/issuer.js';
import { generatePrivateKey } from '../../src/crypto/keys.js';
import { decodePem } from '../../src/crypto/pem.js';
import { ExtendedKeyUsage, ExtensionId } from '../../src/crypto/x509/extensions.js';
import { MspVersion } from '../../src/msp/msp.js';
import type { Init } from '../../src/wire/codec.js';
import type { FabricMSPConfig, MSPConfig } from '../../src/wire/pb/msp.js';
import {
  altNames,
  configOf,
  extension,
  generalName,
  keyUsage,
  member,
  mirrored,
  nameConstraints,
  pathLength,
  policies,
  resigned,
} from '../support/certificates.js';
import { issueCrl } from '../support/crl.js';
import { createCa, nodeUnits } from '../support/organizations.js';

/** Where Fabric stops: at set-up, on deserializing the certificate, on validating it, or not at all. */
export type Outcome = 'bad config' | 'unreadable' | 'invalid' | 'valid';

export interface Scenario {
  readonly config: MSPConfig;
  readonly pem: Buffer;
  readonly version: MspVersion;
}

type Template = Partial<CertificateTemplate>;
type Changes = Init<FabricMSPConfig> & { root?: Credential; version?: MspVersion };

const { V1_0, V1_1, V1_4_3, V3_0 } = MspVersion;
const { dns, email, ip, uri } = generalName;
const root = createCa('root');
const middle = createCa('middle', root);
const stranger = createCa('root');
const rsaRoot = createCa('rsa', undefined, { privateKey: generatePrivateKey('rsa2048') });
const client = member(root);
const admin = member(root, ['admin']);
const viaMiddle = { intermediateCerts: [middle.certPem] };
const admins = [client.certPem];
const derCrl = decodePem(issueCrl(root, [client.certificate.serialNumber]))?.bytes ?? Buffer.of();
const explicitPolicy = extension(
  ExtensionId.policyConstraints,
  der.sequence(der.element(primitive(0), Buffer.of(0))),
);

function scenario(who: Credential | Buffer, changes: Changes = {}): Scenario {
  const { root: ca = root, version = V3_0, ...fields } = changes;
  return { config: configOf(ca, fields), pem: Buffer.isBuffer(who) ? who : who.certPem, version };
}

function clientWith(template: Template, changes?: Changes): Scenario {
  return scenario(member(changes?.root ?? root, ['client'], template), changes);
}

function underCa(caTemplate: Template, template: Template = {}): Scenario {
  const ca = createCa('special', root, caTemplate);
  return scenario(member(ca, ['client'], template), { intermediateCerts: [ca.certPem] });
}

function belowPathLength(length: bigint): Scenario {
  const top = createCa('top', undefined, pathLength(length));
  const ca = createCa('below', top);
  return scenario(member(ca), { root: top, intermediateCerts: [ca.certPem] });
}

function revoking(ca: Credential, { certificate }: Credential): Changes {
  return { revocationList: [issueCrl(ca, [certificate.serialNumber])] };
}

function requiring(name: string, ca: Credential): Changes {
  return {
    organizationalUnitIdentifiers: [
      { organizationalUnitIdentifier: name, certificate: ca.certPem },
    ],
  };
}

const highS = (it: Credential, by: Credential) =>
  resigned(it, mirrored(it.certificate.signature, by));
const usage = (id: string) => extension(ExtensionId.extendedKeyUsage, der.sequence(der.oid(id)));
const period = (from: string, to: string) => ({
  notBefore: new Date(from),
  notAfter: new Date(to),
});
const permits = (rule: Buffer, name: Buffer) => underCa(nameConstraints([rule]), altNames(name));
const excludes = (rule: Buffer, name: Buffer) =>
  underCa(nameConstraints([], [rule]), altNames(name));
const merge = (...parts: Template[]) => ({
  extensions: parts.flatMap((it) => it.extensions ?? []),
});
const ed25519 = { privateKey: generatePrivateKey('ed25519') };
const bulky = altNames(dns('a'.repeat(70_000)));
const network = ip(10, 0, 0, 0, 255, 0, 0, 0);

/** Each outcome is the one that Fabric 3.1's MSP gives; the text is part of our explanation. */
export const CASES: [name: string, Outcome, reason: string, Scenario][] = [
  ['a plain client', 'valid', '', scenario(client)],
  ['a high-S certificate', 'valid', '', scenario(highS(client, root))],
  ['a high-S root', 'valid', '', scenario(client, { rootCerts: [highS(root, root)] })],
  [
    'a root listed twice',
    'valid',
    '',
    scenario(client, { rootCerts: [root.certPem, root.certPem] }),
  ],
  ['text around the PEM', 'valid', '', scenario(Buffer.from(`note\n${client.certPem}more`))],
  [
    'a padded CA signature',
    'unreadable',
    'unknown authority',
    scenario(resigned(client, Buffer.concat([client.certificate.signature, Buffer.of(0)]))),
  ],
  ['no PEM', 'unreadable', 'PEM', scenario(client.certificate.raw)],
  ['a namesake CA', 'unreadable', 'another key', scenario(member(stranger))],
  ['an unknown RSA CA', 'invalid', 'unknown authority', scenario(member(rsaRoot))],
  ['a CA as an identity', 'invalid', 'cannot be used as an identity', scenario(root)],
  ['an unknown self-signed CA', 'invalid', 'cannot be used', scenario(stranger)],

  ['an expired certificate', 'valid', '', clientWith(period('2001-01-01', '2002-01-01'))],
  ['a future certificate', 'valid', '', clientWith(period('2090-01-01', '2091-01-01'))],
  [
    'a start before the CA',
    'unreadable',
    'not yet valid',
    clientWith(period('1999-01-01', '2050-01-01')),
  ],
  [
    'a life under a second',
    'unreadable',
    'expired',
    clientWith(period('2020-01-01', '2020-01-01')),
  ],

  ['an RSA CA', 'valid', '', clientWith({}, { root: rsaRoot })],
  ['an RSA identity', 'invalid', 'RSA', clientWith({ privateKey: rsaRoot.privateKey })],
  ['a P-384 CA', 'valid', '', underCa({ privateKey: generatePrivateKey('p384') })],
  ['an Ed25519 CA', 'valid', '', underCa(ed25519)],
  ['Ed25519 under V3_0', 'valid', '', clientWith(ed25519)],
  ['Ed25519 before V3_0', 'invalid', 'V3_0', clientWith(ed25519, { version: V1_4_3 })],
  ['a very large certificate', 'valid', '', underCa({}, bulky)],
  [
    "a stranger's very large certificate",
    'unreadable',
    'no CA signed its',
    scenario(member(stranger, ['client'], bulky)),
  ],

  ['an intermediate CA', 'valid', '', scenario(member(middle), viaMiddle)],
  ['a missing intermediate', 'unreadable', 'CN=middle', scenario(member(middle))],
  [
    'an issuer with CAs below it',
    'invalid',
    'leaf of the certification',
    scenario(client, viaMiddle),
  ],
  [
    'two chains',
    'unreadable',
    'single validation chain',
    scenario(client, {
      rootCerts: [
        root.certPem,
        createCa('root', undefined, { privateKey: root.privateKey }).certPem,
      ],
    }),
  ],
  ['room in the path length', 'valid', '', belowPathLength(1n)],
  ['no room in the path length', 'unreadable', 'path length', belowPathLength(0n)],
  ['a CA that may not sign', 'unreadable', 'key usage', underCa(keyUsage(0x80))],
  ['clientAuth alone', 'unreadable', 'serverAuth', clientWith(usage(ExtendedKeyUsage.clientAuth))],
  ['any extended usage', 'valid', '', clientWith(usage(ExtendedKeyUsage.any))],
  ['an unknown extension', 'valid', '', clientWith(extension('1.2.3.4', Buffer.from('{}')))],
  [
    'an unknown critical extension',
    'unreadable',
    '1.2.3.4',
    clientWith(extension('1.2.3.4', Buffer.of(), true)),
  ],

  ['a permitted domain', 'valid', '', permits(dns('a.com'), dns('x.A.com'))],
  ['a domain that only ends alike', 'unreadable', 'xa.com', permits(dns('a.com'), dns('xa.com'))],
  ['subdomains only', 'unreadable', 'not authorized', permits(dns('.a.com'), dns('a.com'))],
  [
    'a wildcard over an excluded name',
    'unreadable',
    '*.a.com',
    excludes(dns('x.a.com'), dns('*.a.com')),
  ],
  ['a permitted address', 'valid', '', permits(network, ip(10, 1, 2, 3))],
  ['an excluded address', 'unreadable', '10.1.2.3', excludes(network, ip(10, 1, 2, 3))],
  ['a permitted mailbox', 'valid', '', permits(email('me@a.com'), email('"me"@A.com'))],
  ['another mailbox', 'unreadable', 'you@', permits(email('me@a.com'), email('you@a.com'))],
  ['a permitted URI', 'valid', '', permits(uri('a.com'), uri('spiffe://u@x.a.com:1/p'))],
  ['a URI without a host', 'unreadable', 'urn:x', permits(dns('a.com'), uri('urn:x'))],
  [
    'a host name outside SANs',
    'unreadable',
    'SAN',
    underCa(nameConstraints([dns('a.com')]), { subject: { commonName: 'x.a.com' } }),
  ],
  [
    'a required policy',
    'valid',
    '',
    underCa(merge(explicitPolicy, policies('1.2.3')), policies('1.2.3')),
  ],
  [
    'another policy',
    'unreadable',
    'policies',
    underCa(merge(explicitPolicy, policies('1.2.3')), policies('1.2.4')),
  ],

  ['a revoked certificate', 'invalid', 'revoked', scenario(client, revoking(root, client))],
  [
    'a revoked certificate in high-S form',
    'invalid',
    'revoked',
    scenario(highS(client, root), revoking(root, client)),
  ],
  ['a CRL in DER', 'invalid', 'revoked', scenario(client, { revocationList: [derCrl] })],
  ['a CRL of others', 'valid', '', scenario(client, revoking(root, admin))],
  [
    'a CRL under the wrong key',
    'valid',
    '',
    scenario(client, revoking({ ...root, privateKey: stranger.privateKey }, client)),
  ],
  [
    'a CRL without an authority',
    'invalid',
    'Authority Key',
    scenario(client, revoking({ ...root, certificate: admin.certificate }, admin)),
  ],
  [
    'a revoked intermediate',
    'bad config',
    'revoked',
    scenario(client, { ...viaMiddle, ...revoking(root, middle) }),
  ],
  [
    'a malformed CRL',
    'bad config',
    'RevocationList',
    scenario(client, { revocationList: [root.certPem] }),
  ],

  ['no role', 'invalid', 'resolves to a role', scenario(member(root, ['sales']))],
  ['two roles', 'invalid', 'several roles', scenario(member(root, ['client', 'peer']))],
  ['a role and a department', 'valid', '', scenario(member(root, ['client', 'sales']))],
  ['no role under V1_0', 'valid', '', scenario(member(root, []), { version: V1_0 })],
  ['the admin role under V1_1', 'invalid', 'resolves', scenario(admin, { version: V1_1 })],
  [
    'a role from the wrong CA',
    'invalid',
    'another CA',
    scenario(member(middle), { ...viaMiddle, fabricNodeOus: nodeUnits(root) }),
  ],
  [
    'a role from the right CA',
    'valid',
    '',
    scenario(member(middle), { ...viaMiddle, fabricNodeOus: nodeUnits(middle) }),
  ],
  ['a required unit', 'valid', '', scenario(member(root, ['client', 'x']), requiring('x', root))],
  ['a missing unit', 'invalid', 'organizational units', scenario(client, requiring('x', root))],
  [
    'a unit of an unknown CA',
    'bad config',
    'not in root',
    scenario(client, requiring('x', stranger)),
  ],
  [
    'half of NodeOUs under V1_1',
    'bad config',
    'PeerOU',
    scenario(client, { version: V1_1, fabricNodeOus: {} }),
  ],
  [
    'empty NodeOUs',
    'valid',
    '',
    scenario(member(root, []), { admins, fabricNodeOus: { enable: true } }),
  ],

  [
    'no admins',
    'bad config',
    'administrators must be declared',
    scenario(client, { fabricNodeOus: undefined }),
  ],
  [
    'no admins under V1_1',
    'valid',
    '',
    scenario(client, { fabricNodeOus: undefined, version: V1_1 }),
  ],
  [
    'a peer as admin',
    'bad config',
    'admin 0',
    scenario(client, { admins: [member(root, ['peer']).certPem] }),
  ],
  [
    'a revoked admin',
    'bad config',
    'revoked',
    scenario(admin, { admins, ...revoking(root, client), fabricNodeOus: undefined }),
  ],
  [
    'a revoked admin with NodeOUs',
    'invalid',
    'revoked',
    scenario(client, { admins, ...revoking(root, client) }),
  ],
  [
    'a revoked admin with NodeOUs under V1_1',
    'bad config',
    'revoked',
    scenario(client, { admins, ...revoking(root, client), version: V1_1 }),
  ],
  [
    'an admin by role in admincerts under V1_1',
    'bad config',
    'admin 0',
    scenario(client, { admins: [admin.certPem], version: V1_1 }),
  ],
  [
    'half of NodeOUs under V1_0',
    'valid',
    '',
    scenario(client, { version: V1_0, fabricNodeOus: {} }),
  ],
  ['no root', 'bad config', 'at least one CA', scenario(client, { rootCerts: [] })],
  [
    'an intermediate as root',
    'bad config',
    'self-signed',
    scenario(member(middle), { root: middle }),
  ],
  [
    'a member as intermediate',
    'bad config',
    'CA attribute',
    scenario(client, { intermediateCerts: admins }),
  ],
  ['a member as TLS root', 'bad config', 'TLS CA', scenario(client, { tlsRootCerts: admins })],
  [
    'an intermediate as TLS root',
    'valid',
    '',
    scenario(client, { tlsRootCerts: [middle.certPem] }),
  ],
  [
    'an orphan TLS intermediate',
    'bad config',
    'unknown authority',
    scenario(client, { tlsIntermediateCerts: [middle.certPem] }),
  ],
  [
    'an unknown ID hash',
    'bad config',
    'MD5',
    scenario(client, { cryptoConfig: { identityIdentifierHashFunction: 'MD5' } }),
  ],
  [
    'SHA-3',
    'valid',
    '',
    scenario(client, {
      cryptoConfig: { identityIdentifierHashFunction: 'SHA3_384', signatureHashFamily: 'SHA3' },
    }),
  ],
  [
    'an unknown signature hash',
    'valid',
    '',
    scenario(client, { cryptoConfig: { signatureHashFamily: 'SHA1' } }),
  ],
  [
    'a signer without a key',
    'bad config',
    'KeyMaterial',
    scenario(client, { signingIdentity: { publicSigner: client.certPem } }),
  ],
];
