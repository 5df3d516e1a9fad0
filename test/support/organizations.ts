import {
  type CertificateTemplate,
  type Credential,
  issueCredential,
  issueTlsCredential,
} from '../../src/crypto/issuer.js';
import { generatePrivateKey, type KeyPairAlgorithm, signMessage } from '../../src/crypto/keys.js';
import type { SigningIdentity } from '../../src/msp/identity.js';
import { MspManager } from '../../src/msp/manager.js';
import { createX509Msp } from '../../src/msp/create.js';
import { MspType, MspVersion } from '../../src/msp/msp.js';
import { withSigner } from '../../src/msp/x509-identity.js';
import type { X509Msp } from '../../src/msp/x509-msp.js';
import { FabricMSPConfig, MSPConfig } from '../../src/wire/pb/msp.js';
import { issueCrl } from './crl.js';
import { writeFiles } from './folders.js';

export type Role = 'admin' | 'client' | 'peer' | 'orderer';
export type TestSigner = SigningIdentity & { readonly credential: Credential };

export interface TestOrganization extends Readonly<Record<Role, TestSigner>> {
  readonly mspId: string;
  readonly domain: string;
  readonly ca: Credential;
  readonly tlsCa: Credential;
  readonly mspConfig: MSPConfig;
  readonly msp: X509Msp;
  enroll(role: Role, name?: string, overrides?: Partial<CertificateTemplate>): TestSigner;
  /** For `localhost` and `127.0.0.1`, as a server or a client. */
  tls(name?: string): Credential;
  mspConfigWith(changes: { revoked?: readonly TestSigner[] }): MSPConfig;
  /** Writes the organisation's MSP folder, or a signer's local one, and returns `dir`. */
  writeMspFolder(dir: string, signer?: TestSigner): string;
}

export interface OrganizationOptions {
  /** Without NodeOUs, the admin is listed in `admincerts`. */
  readonly nodeOUs?: boolean;
  /** Of the members' keys. */
  readonly algorithm?: KeyPairAlgorithm;
}

/** The CAs start long ago, so that certificates which have already expired still chain to them. */
const CA_PERIOD = { notBefore: new Date('2000-01-01'), notAfter: new Date('2100-01-01') };
const ROLES = ['Client', 'Peer', 'Admin', 'Orderer'];

export function createOrganization(
  mspId = 'Org1MSP',
  { nodeOUs = true, algorithm = 'p256' }: OrganizationOptions = {},
): TestOrganization {
  const domain = `${mspId.replace(/MSP$/, '').toLowerCase().replace(/\W/g, '-')}.example.com`;
  const ca = createCa(`ca.${domain}`);
  const tlsCa = createCa(`tlsca.${domain}`);

  const issue = (role: Role, name: string = role, overrides = {}) => {
    const subject = { commonName: `${name}.${domain}`, organizationalUnits: nodeOUs ? [role] : [] };
    const privateKey = generatePrivateKey(algorithm);
    return issueCredential({ purpose: 'signing', subject, privateKey, ...overrides }, ca);
  };
  const admin = issue('admin');

  const mspConfigWith: TestOrganization['mspConfigWith'] = ({ revoked = [] }) => {
    const serials = revoked.map(({ certificate }) => certificate.serialNumber);
    const config = FabricMSPConfig.encode({
      name: mspId,
      rootCerts: [ca.certPem],
      tlsRootCerts: [tlsCa.certPem],
      admins: nodeOUs ? [] : [admin.certPem],
      revocationList: serials.length > 0 ? [issueCrl(ca, serials)] : [],
      cryptoConfig: { signatureHashFamily: 'SHA2', identityIdentifierHashFunction: 'SHA256' },
      fabricNodeOus: nodeOUs ? nodeUnits(ca) : undefined,
    });
    return MSPConfig.create({ type: MspType.x509, config });
  };
  const mspConfig = mspConfigWith({});
  const msp = createX509Msp(mspConfig.config, MspVersion.V3_0);

  return {
    mspId,
    domain,
    ca,
    tlsCa,
    mspConfig,
    msp,
    mspConfigWith,
    admin: signerOf(msp, admin),
    client: signerOf(msp, issue('client')),
    peer: signerOf(msp, issue('peer')),
    orderer: signerOf(msp, issue('orderer')),
    enroll: (role, name, overrides) => signerOf(msp, issue(role, name, overrides)),
    tls: (name = `node.${domain}`) => issueTlsCredential(tlsCa, name, ['localhost', '127.0.0.1']),
    writeMspFolder: (dir, signer) =>
      writeFiles(dir, {
        'cacerts/ca.pem': ca.certPem,
        'tlscacerts/tlsca.pem': tlsCa.certPem,
        ...(nodeOUs
          ? { 'config.yaml': nodeUnitsYaml() }
          : { 'admincerts/admin.pem': admin.certPem }),
        ...(signer && {
          'signcerts/cert.pem': signer.credential.certPem,
          'keystore/priv_sk': signer.credential.keyPem,
        }),
      }),
  };
}

export function managerOf(...organizations: readonly TestOrganization[]): MspManager {
  return new MspManager(organizations.map(({ msp }) => msp));
}

/** A root CA, or an intermediate one under `parent`. */
export function createCa(
  name: string,
  parent?: Credential,
  overrides: Partial<CertificateTemplate> = {},
): Credential {
  const template = { purpose: 'ca', subject: { commonName: name }, ...CA_PERIOD } as const;
  return issueCredential({ ...template, ...overrides }, parent);
}

/** All four NodeOUs under their usual names, tied to `ca` if that is given. */
export function nodeUnits(ca?: Credential) {
  const unit = (name: Role) => ({ organizationalUnitIdentifier: name, certificate: ca?.certPem });
  return {
    enable: true,
    clientOuIdentifier: unit('client'),
    peerOuIdentifier: unit('peer'),
    adminOuIdentifier: unit('admin'),
    ordererOuIdentifier: unit('orderer'),
  };
}

function nodeUnitsYaml(): string {
  const units = ROLES.map(
    (role) =>
      `  ${role}OUIdentifier:\n    Certificate: cacerts/ca.pem\n` +
      `    OrganizationalUnitIdentifier: ${role.toLowerCase()}\n`,
  );
  return `NodeOUs:\n  Enable: true\n${units.join('')}`;
}

function signerOf(msp: X509Msp, credential: Credential): TestSigner {
  const sign = (message: Buffer) => signMessage(credential.privateKey, 'sha256', message);
  return { ...withSigner(msp.identityOf(credential.certPem), sign), credential };
}
