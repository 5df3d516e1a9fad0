import { existsSync, readdirSync, readFileSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { decodePem } from '../crypto/pem.js';
import type { Init } from '../wire/codec.js';
import { messageOf } from '../wire/errors.js';
import { FabricMSPConfig, type FabricOUIdentifier, MSPConfig } from '../wire/pb/msp.js';
import { decodeText } from '../wire/text.js';
import { parseUnitSettings, type UnitSetting, type UnitSettings } from './folder-config.js';
import { MspError } from './identity.js';
import { MspType } from './msp.js';

/** Told of each file that is passed over. */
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
    revocationList: read('crls'),
    cryptoConfig: { signatureHashFamily: 'SHA2', identityIdentifierHashFunction: 'SHA256' },
    tlsRootCerts,
    tlsIntermediateCerts: tlsRootCerts.length > 0 ? read('tlsintermediatecerts') : [],
    ...readUnits(dir, warn),
  });
  return MSPConfig.create({ type: MspType.x509, config });
}

/** The PEM files of a folder in order of name. A missing folder has none. */
export function readPemFiles(dir: string, warn?: Warn): PemFile[] {
  if (!existsSync(dir)) return [];
  return reading(dir, () => readdirSync(dir))
    .sort()
    .map((name) => join(dir, name))
    .filter((path) => existsSync(path) && statSync(path).isFile())
    .flatMap((path) => {
      const pem = readPem(path);
      if (decodePem(pem) !== undefined) return [{ path, pem }];
      warn?.(`passing over ${path}, which is not in PEM format`);
      return [];
    });
}

/** Keeps the bytes that Fabric would embed, unless only a change of encoding makes them PEM. */
function readPem(path: string): Buffer {
  const bytes = reading(path, () => readFileSync(path));
  return decodePem(bytes) === undefined ? Buffer.from(decodeText(bytes)) : bytes;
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
  if (!existsSync(path)) return {};
  const text = decodeText(reading(path, () => readFileSync(path)));
  const { required, nodeOUs } = parseUnitSettings(text, path);
  return {
    organizationalUnitIdentifiers: required.map(({ name, certificate }) => ({
      organizationalUnitIdentifier: name,
      certificate: readPem(join(dir, certificate)),
    })),
    fabricNodeOus: nodeOUs && readNodeUnits(dir, nodeOUs, warn),
  };
}

function readNodeUnits(
  dir: string,
  units: NonNullable<UnitSettings['nodeOUs']>,
  warn?: Warn,
): UnitFields['fabricNodeOus'] {
  function identifier({ name, certificate }: UnitSetting): Init<FabricOUIdentifier> | undefined {
    if (name === '') return undefined;
    if (certificate === '') return { organizationalUnitIdentifier: name };
    const path = join(dir, certificate);
    if (existsSync(path)) return { organizationalUnitIdentifier: name, certificate: readPem(path) };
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
