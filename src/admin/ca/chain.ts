// Files a CA's certificates in an MSP folder.
import { existsSync, readFileSync } from 'node:fs';
import { join, relative } from 'node:path';
import type { CaInfo } from '../../ca/protocol/answers.js';
import { type Certificate, certificatePem, parsePemCertificate } from '../../crypto/certificate.js';
import { pemCertificates } from '../../runtime/tls.js';
import { nodeOUsYaml } from '../cryptogen/organization.js';
import { type ClientFolder, fileNameOf } from './folder.js';

export interface ChainOptions {
  readonly caName?: string | undefined;
  /** The CA's signing profile. With `tls`, its chain goes in `tlscacerts`. */
  readonly profile?: string | undefined;
  /** Also writes the `config.yaml` that reads a member's role from its certificate's OU. */
  readonly nodeOus?: boolean | undefined;
}

export function checkChainOptions({ profile, nodeOus }: ChainOptions): void {
  if (nodeOus && profile === 'tls')
    throw new Error('NodeOUs are for an MSP folder, and the tls profile makes a TLS folder');
}

/** `authority` is the CA's host and port, which name the files. */
export function storeChain(
  folder: ClientFolder,
  authority: string,
  info: CaInfo,
  { caName, profile, nodeOus }: ChainOptions,
): void {
  const chain = parseChain(info.chain);
  const [prefix, kind] = profile === 'tls' ? ['tls', 'TLS '] : ['', ''];
  const parts = [prefix, authority, caName].filter(Boolean);
  const name = fileNameOf(parts.join('-').replace(/[:.]/g, '-'));
  const roots = chain.filter(isRoot);
  const intermediates = chain.filter((link) => !isRoot(link));
  const rootFile = folder.caCertFile ?? `${prefix}cacerts/${name}.pem`;
  const files =
    roots.length > 0 ? [folder.write(`${kind}root CA certificate`, rootFile, pem(roots))] : [];
  // An MSP reads one certificate from each file, so a folder that must work at once gets several.
  const groups = nodeOus ? issuerFirst(intermediates).map((link) => [link]) : [intermediates];
  const others = groups
    .filter((group) => group.length > 0)
    .map((group, at) => {
      const file = `${prefix}intermediatecerts/${name}${at > 0 ? `-${at + 1}` : ''}.pem`;
      return folder.write(`${kind}intermediate CA certificates`, file, pem(group));
    });
  const issuer = others[0] ?? files[0];
  if (nodeOus && issuer) storeNodeOUs(folder, issuer);
}

/** For a command that gets no Idemix credential: one that the folder has needs its own issuer's. */
export function refreshIssuerKeys(folder: ClientFolder, info: CaInfo): void {
  if (!folder.hasCredential || !existsSync(join(folder.dir, 'IssuerPublicKey')))
    storeIssuerKeys(folder, info);
}

/** They are for Idemix. A CA that issues no such credentials sends none. */
export function storeIssuerKeys(folder: ClientFolder, info: CaInfo): void {
  const { issuerPublicKey: key, issuerRevocationPublicKey: revocationKey } = info;
  if (key.length > 0) folder.write('Issuer public key', 'IssuerPublicKey', key);
  if (revocationKey.length > 0)
    folder.write('Issuer revocation public key', 'IssuerRevocationPublicKey', revocationKey);
}

function parseChain(chain: Buffer): Certificate[] {
  const links = pemCertificates(chain).map((text) => parsePemCertificate(Buffer.from(text)));
  if (links.length === 0) throw new Error('The CA sent no certificate of its own');
  const stray = links.find(({ isCa }) => !isCa);
  if (!stray) return links;
  throw new Error(`A certificate in the CA chain is not a CA certificate: ${stray.subject.text}`);
}

function isRoot({ authorityKeyId, subjectKeyId }: Certificate): boolean {
  return !authorityKeyId?.length || subjectKeyId?.equals(authorityKeyId) === true;
}

/** A server may send its chain in either order. Its own certificate signed none of the others. */
function issuerFirst(links: readonly Certificate[]): Certificate[] {
  const isParent = ({ subjectKeyId }: Certificate): number =>
    Number(
      links.some(({ authorityKeyId }) => subjectKeyId && authorityKeyId?.equals(subjectKeyId)),
    );
  return links.toSorted((one, other) => isParent(one) - isParent(other));
}

function pem(links: readonly Certificate[]): Buffer {
  return Buffer.concat(links.map(certificatePem));
}

function storeNodeOUs(folder: ClientFolder, issuerFile: string): void {
  const path = join(folder.dir, 'config.yaml');
  const content = nodeOUsYaml(relative(folder.dir, issuerFile));
  if (!existsSync(path)) folder.write('NodeOUs configuration', path, content);
  else if (readFileSync(path, 'utf8') !== content)
    folder.log(
      `Kept ${path}, which differs from what would be written; delete it to have a new one`,
    );
}
