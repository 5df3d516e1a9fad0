import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { basename, dirname, join } from 'node:path';
import { cleanPem, withoutPrivateKeys } from '../crypto/pem-file.js';
import { decodePem } from '../crypto/pem.js';
import { CRL_PEM_TYPE } from '../crypto/x509/crl.js';
import type { Init } from '../wire/codec.js';
import { messageOf } from '../wire/errors.js';
import { FabricMSPConfig, type FabricOUIdentifier, MSPConfig } from '../wire/pb/msp.js';
import { decodeText } from '../wire/text.js';
import { parseUnitSettings, type UnitSetting, type UnitSettings } from './folder-config.js';
import { MspError } from './identity.js';
import { MspType } from './msp.js';

const BACKUP_NAME = /(~|#|\.(bak|backup|old|orig|save|tmp))$/i;
const CRL_OPENING = `-----BEGIN ${CRL_PEM_TYPE}`;
const DER_SEQUENCE = 0x30;

/** Told of each file or setting that is passed over. */
export type Warn = (message: string) => void;

export interface PemFile {
  readonly path: string;
  readonly pem: Buffer;
}

/** The public part of an MSP folder, as a channel configuration embeds it. */
export function readMspFolder(dir: string, mspId: string, warn?: Warn): MSPConfig {
  if (!existsSync(dir)) {
    throw new MspError(`MSP folder ${dir} does not exist: check the path, or run cryptogen`);
  }
  const read = (name: string): Buffer[] =>
    readPemFiles(join(dir, name), warn).map(({ pem }) => pem);
  const rootCerts = read('cacerts');
  if (rootCerts.length === 0) {
    throw new MspError(
      `no ca certificate found in directory ${join(dir, 'cacerts')}: ` +
        "put the organisation's root certificate there, in PEM format",
    );
  }
  const tlsRootCerts = read('tlscacerts');
  const config = FabricMSPConfig.encode({
    name: mspId,
    rootCerts,
    intermediateCerts: read('intermediatecerts'),
    admins: read('admincerts'),
    revocationList: read('crls').map(fromFirstBlock),
    cryptoConfig: { signatureHashFamily: 'SHA2', identityIdentifierHashFunction: 'SHA256' },
    tlsRootCerts,
    tlsIntermediateCerts: tlsRootCerts.length > 0 ? read('tlsintermediatecerts') : [],
    ...readUnits(dir, warn),
  });
  return MSPConfig.create({ type: MspType.x509, config });
}

/**
 * The certificates or CRLs of a folder in order of name, as clean PEM and without any private key.
 * A missing folder has none.
 */
export function readPemFiles(dir: string, warn?: Warn): PemFile[] {
  if (!existsSync(dir)) return [];
  const files = reading(dir, () => readdirSync(dir))
    .sort()
    .map((name) => join(dir, name))
    .filter((path) => existsSync(path) && statSync(path).isFile())
    .flatMap((path) => readUnlessStray(path, warn) ?? []);
  const originals = files.filter(({ path }) => !BACKUP_NAME.test(path));
  // A backup that differs still counts, as in Fabric: dropping it could drop a CA that is in use.
  return files.filter(
    (file) => originals.includes(file) || !originals.some(({ pem }) => pem.equals(file.pem)),
  );
}

/** Clean PEM that is safe to put in a channel's configuration, which every member can read. */
export function readPublicPem(path: string, warn?: Warn): Buffer {
  const pem = cleanPem(reading(path, () => readFileSync(path)));
  const stripped = withoutPrivateKeys(pem);
  if (stripped)
    warn?.(`passing over the private key in ${path}, which is a place for public files`);
  return stripped ?? pem;
}

function readUnlessStray(path: string, warn?: Warn): PemFile | undefined {
  const warnings: string[] = [];
  const pem = readPublicPem(path, (message) => warnings.push(message));
  const problem = whyStray(pem, basename(dirname(path)));
  if (problem !== undefined) warnings.push(`passing over ${path}, which ${problem}`);
  if (warnings[0] !== undefined) warn?.(warnings[0]);
  return problem === undefined ? { path, pem } : undefined;
}

function whyStray(pem: Buffer, folder: string): string | undefined {
  const holdsCrls = folder === 'crls';
  const type = decodePem(pem)?.type;
  if (type === undefined) {
    if (pem.includes('-----BEGIN ')) return 'has a PEM block that is damaged or cut short';
    const convert = `openssl ${holdsCrls ? 'crl' : 'x509'} -inform DER`;
    const mayBeDer = pem[0] === DER_SEQUENCE;
    return `is not in PEM format${mayBeDer ? `; if it is DER, convert it with "${convert}"` : ''}`;
  }
  // Fabric does not read a certificate's label, so only the labels of other things rule it out.
  // Whatever might be a CRL is kept: an error is better than a revocation that is lost.
  const isOther = holdsCrls
    ? /CERTIFICATE|KEY|PARAMETERS/.test(type) && !pem.includes(CRL_OPENING)
    : /KEY|REQUEST|PARAMETERS|CRL|PKCS7/.test(type);
  return isOther ? `holds a ${type} and not a ${holdsCrls ? 'CRL' : 'certificate'}` : undefined;
}

/** Nodes refuse a CRL that has anything before it, such as what `openssl crl -text` prints. */
function fromFirstBlock(pem: Buffer): Buffer {
  return pem.subarray(Math.max(pem.indexOf(CRL_OPENING), 0));
}

function reading<T>(path: string, read: () => T): T {
  try {
    return read();
  } catch (cause) {
    throw new MspError(`could not read ${path}: ${messageOf(cause)}`, { cause });
  }
}

type UnitFields = Init<FabricMSPConfig>;

function readUnits(dir: string, warn?: Warn): UnitFields {
  const path = join(dir, 'config.yaml');
  if (!existsSync(path)) {
    const misnamed = join(dir, 'config.yml');
    if (existsSync(misnamed)) warn?.(`passing over ${misnamed}: rename it to config.yaml`);
    return {};
  }
  const text = decodeText(reading(path, () => readFileSync(path)));
  const { required, nodeOUs } = parseUnitSettings(text, path, warn);
  return {
    organizationalUnitIdentifiers: required.map(({ name, certificate }) => ({
      organizationalUnitIdentifier: name,
      certificate: readPublicPem(unitCertificatePath(dir, certificate), warn),
    })),
    fabricNodeOus: nodeOUs && readNodeUnits(dir, nodeOUs, warn),
  };
}

/** On Windows, cryptogen writes the path with a backslash. */
export function unitCertificatePath(dir: string, certificate: string): string {
  const written = join(dir, certificate);
  return existsSync(written) ? written : join(dir, certificate.replaceAll('\\', '/'));
}

function readNodeUnits(
  dir: string,
  units: NonNullable<UnitSettings['nodeOUs']>,
  warn?: Warn,
): UnitFields['fabricNodeOus'] {
  function identifier({ name, certificate }: UnitSetting): Init<FabricOUIdentifier> | undefined {
    if (name === '') return undefined;
    if (certificate === '') return { organizationalUnitIdentifier: name };
    const path = unitCertificatePath(dir, certificate);
    if (existsSync(path))
      return { organizationalUnitIdentifier: name, certificate: readPublicPem(path, warn) };
    warn?.(`${path} does not exist, so any CA of the MSP may grant OU "${name}"`);
    return { organizationalUnitIdentifier: name };
  }
  return {
    enable: true,
    clientOuIdentifier: identifier(units.client),
    peerOuIdentifier: identifier(units.peer),
    adminOuIdentifier: identifier(units.admin),
    ordererOuIdentifier: identifier(units.orderer),
  };
}
