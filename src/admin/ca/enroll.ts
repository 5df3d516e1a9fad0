// Gets a certificate, an Idemix credential or a CA's own chain into an MSP folder.
import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import type { Enrollment } from '../../ca/protocol/client.js';
import type { AttributeRequest, EnrollmentRequest } from '../../ca/protocol/messages.js';
import { parsePemCertificate, usableKey } from '../../crypto/certificate.js';
import { keyIdentifier } from '../../crypto/keys.js';
import type { Key } from '../../crypto/provider.js';
import { providerSigner } from '../../crypto/x509/algorithm.js';
import {
  createRequest,
  requestedKeyAlgorithm,
  requestedSubject,
  type RequestName,
} from '../../crypto/x509/request.js';
import { messageOf } from '../../wire/errors.js';
import { type CaAccess, type CaFolderOptions, clientFor } from './access.js';
import {
  type ChainOptions,
  checkChainOptions,
  refreshIssuerKeys,
  storeChain,
  storeIssuerKeys,
} from './chain.js';
import { ClientFolder, fileNameOf, SIGNER_CONFIG } from './folder.js';
import { explainingExpiry } from './renewal.js';

export interface CsrOptions {
  /** The subject, but for its common name. A CA replaces the OUs with those that it grants. */
  readonly names?: readonly RequestName[] | undefined;
  /** DNS names, IP addresses, mailboxes and URIs; by default this machine's name. */
  readonly hosts?: readonly string[] | undefined;
  readonly serialNumber?: string | undefined;
  /** `ecdsa` (256 or 384), `rsa` (2048, 3072 or 4096) or `ed25519`. P-256 by default. */
  readonly key?: { readonly algo?: string; readonly size?: number } | undefined;
  /** Asks for a CA's certificate. */
  readonly ca?: { readonly maxPathLength: number } | undefined;
}

interface CertificateOptions extends CaAccess, ChainOptions, CsrOptions {
  readonly label?: string | undefined;
  /** Which go into the certificate. By default, those that were registered with `ecert`. */
  readonly attributes?: readonly AttributeRequest[] | undefined;
}

export interface EnrollOptions extends CertificateOptions {
  /** Needed unless the URL has them. */
  readonly login?: { readonly name: string; readonly secret: string } | undefined;
}

export interface ReenrollOptions extends CertificateOptions {
  readonly reuseKey?: boolean | undefined;
}

export interface CaDescription {
  readonly name: string;
  /** PEM. */
  readonly chain: Buffer;
  readonly version: string;
}

export interface IssuedCertificate {
  /** PEM. */
  readonly certificate: Buffer;
  readonly certFile: string;
  readonly ca: CaDescription;
}

export interface IdemixEnrollOptions extends CaAccess {
  /** Without one here or in the URL, the folder's certificate signs the request. */
  readonly login?: EnrollOptions['login'];
}

export interface IssuedCredential {
  /** It holds the secret too. */
  readonly signerConfigFile: string;
  readonly enrollmentId: string;
  readonly organizationalUnit: string;
  /** 1 for a member and 2 for an admin. An MSP takes no other. */
  readonly role: number;
  readonly ca: CaDescription;
}

/** Makes a key, and trades a name and its secret for a certificate. */
export function enroll(options: EnrollOptions): Promise<IssuedCertificate> {
  return inFolder(options, async (folder) => {
    checkChainOptions(options);
    const client = clientFor(options);
    const login = options.login ?? client.login();
    const issued = await certify(folder, options, { name: login.name }, (request) =>
      client.enroll(request, login),
    );
    storeChain(folder, client.url.authority, issued.ca, options);
    refreshIssuerKeys(folder, issued.ca);
    return { ...issued, certFile: folder.certFile };
  });
}

/** Gets an Idemix credential, in place of any that the folder has. A certificate there stays. */
export function enrollIdemix(options: IdemixEnrollOptions): Promise<IssuedCredential> {
  return inFolder(options, async (folder) => {
    const client = clientFor(options);
    const byCertificate = !client.url.login && existsSync(folder.certFile);
    const caller = options.login ?? (byCertificate ? folder.enrolled().signer : client.login());
    folder.create();
    const { obtainCredential } = await import('./idemix.js');
    const { signerConfig, attributes, ca } = await obtainCredential(client, caller);
    const signerConfigFile = folder.write(
      'the Idemix credential',
      SIGNER_CONFIG,
      signerConfig,
      0o600,
    );
    storeIssuerKeys(folder, ca);
    storeChain(folder, client.url.authority, ca, options);
    const { EnrollmentID: enrollmentId, OU: organizationalUnit, Role: role } = attributes;
    return { signerConfigFile, enrollmentId, organizationalUnit, role, ca };
  });
}

/** Replaces the folder's certificate, which signs the request. An old key in the keystore stays. */
export function reenroll(options: ReenrollOptions): Promise<IssuedCertificate> {
  return inFolder(options, async (folder) => {
    checkChainOptions(options);
    const caller = folder.enrolled();
    const client = clientFor(options);
    const holder = {
      name: caller.certificate.subject.commonName,
      key: options.reuseKey ? caller.key : undefined,
    };
    const issued = await certify(folder, options, holder, (request) =>
      explainingExpiry(caller, client.reenroll(request, caller.signer)),
    );
    storeChain(folder, client.url.authority, issued.ca, options);
    return { ...issued, certFile: folder.certFile };
  });
}

/** Stores the CA's chain. With `nodeOus`, the folder then serves as an organisation's MSP. */
export function getCaInfo(options: CaAccess & ChainOptions): Promise<CaDescription> {
  return inFolder(options, async (folder) => {
    checkChainOptions(options);
    const client = clientFor(options);
    const info = await client.info();
    folder.create();
    storeChain(folder, client.url.authority, info, options);
    refreshIssuerKeys(folder, info);
    return info;
  });
}

/** Makes a key, and a request for some other CA to sign. Resolves to the request's path. */
export function generateCsr(
  options: Pick<CaFolderOptions, 'mspDir' | 'bccsp' | 'log'> &
    CsrOptions & { readonly commonName: string },
): Promise<string> {
  return inFolder(options, (folder) => {
    const { commonName } = options;
    if (!commonName) throw new Error("CSR common name not specified; use '--csr.cn' flag");
    const key = newKey(folder, options);
    const request = signedRequest(folder, key, commonName, options);
    return folder.write('CSR', `signcerts/${fileNameOf(commonName)}.csr`, request);
  });
}

async function inFolder<Result>(
  options: CaFolderOptions,
  work: (folder: ClientFolder) => Result | Promise<Result>,
): Promise<Result> {
  const folder = new ClientFolder(options);
  try {
    return await work(folder);
  } finally {
    folder.close();
  }
}

/** Unless the CA issues a certificate, the folder's key and certificate stay as they were. */
async function certify(
  folder: ClientFolder,
  options: CertificateOptions,
  holder: { readonly name: string; readonly key?: Key | undefined },
  ask: (request: EnrollmentRequest) => Promise<Enrollment>,
): Promise<Enrollment> {
  const { profile, label, attributes, hosts = [hostname()] } = options;
  const key = holder.key ?? newKey(folder, options);
  let issued: Enrollment;
  try {
    const csr = signedRequest(folder, key, holder.name, { ...options, hosts }).toString();
    const attr_reqs = attributes?.length ? attributes : undefined;
    issued = await ask({ certificate_request: csr, hosts, profile, label, attr_reqs });
    checkIssued(issued.certificate, key);
  } catch (error) {
    if (!holder.key) folder.discard(key);
    throw error;
  }
  folder.write('client certificate', folder.certFile, issued.certificate);
  if (!holder.key) folder.keep(key);
  return issued;
}

function newKey(folder: ClientFolder, { key }: CsrOptions): Key {
  const algorithm = requestedKeyAlgorithm(key?.algo, key?.size);
  folder.create();
  return folder.provider.generateKey(algorithm);
}

function signedRequest(folder: ClientFolder, key: Key, name: string, options: CsrOptions): Buffer {
  const { names = [], serialNumber, hosts = [hostname()], ca } = options;
  const subject = requestedSubject(name, names, serialNumber);
  return createRequest({ subject, hosts, ca }, providerSigner(folder.provider, key));
}

function checkIssued(pem: Buffer, key: Key): void {
  try {
    if (!keyIdentifier(usableKey(parsePemCertificate(pem))).equals(key.ski))
      throw new Error('its certificate is for another key');
  } catch (cause) {
    throw new Error(`Invalid response format from server: ${messageOf(cause)}`, { cause });
  }
}
