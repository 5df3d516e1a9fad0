// Who `discover` asks as, and how it connects: from flags, or from the file that it saves them in.
import { writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { stringify } from 'yaml';
import { parsePemCertificate, usableKey } from '../crypto/certificate.js';
import { CryptoError } from '../crypto/errors.js';
import { parsePrivateKey, publicKeyInfo, signMessage } from '../crypto/keys.js';
import { cleanPem, withoutPrivateKeys } from '../crypto/pem-file.js';
import { readTextFile } from '../runtime/files.js';
import { tryParseDuration } from '../runtime/settings/duration.js';
import { type ClientTls, loadCertificates, loadKeyPair } from '../runtime/tls.js';
import { Section } from '../runtime/yaml-section.js';
import { readYamlFile } from '../runtime/yaml.js';
import { messageOf } from '../wire/errors.js';
import { SerializedIdentity } from '../wire/pb/msp.js';
import type { Signer } from '../wire/signing.js';
import type { PeerAccess } from './peer/connection.js';

const DEFAULT_CONNECT_TIMEOUT_MS = 5000;

/** Named as the flags are. The paths are absolute, and what is not given is empty. */
export interface Profile {
  readonly MSP: string;
  readonly userCert: string;
  readonly userKey: string;
  /** Turns TLS on. */
  readonly peerTLSCA: string;
  readonly tlsCert: string;
  readonly tlsKey: string;
  readonly connectTimeoutMs?: number;
}

export function saveProfile(file: string, profile: Profile): void {
  const { MSP, userCert, userKey, peerTLSCA, tlsCert, tlsKey } = requireUser(profile);
  const saved = {
    version: 0,
    tlsconfig: { certpath: tlsCert, keypath: tlsKey, peercacertpath: peerTLSCA, timeout: '0s' },
    signerconfig: { mspid: MSP, identitypath: userCert, keypath: userKey },
  };
  try {
    writeFileSync(file, stringify(saved, { indent: 4, lineWidth: 0 }), { mode: 0o600 });
  } catch (cause) {
    throw new Error(`failed writing file ${file}: ${messageOf(cause)}`, { cause });
  }
}

/** As in Fabric, a relative path in the file starts from the current folder. */
export function loadProfile(file: string, cwd: string, warn: (message: string) => void): Profile {
  const saved = readYamlFile(file, { scalarsAsText: true, warn });
  const path = (section: Section, key: string): string => {
    const given = section.text(key);
    return given && resolve(cwd, given);
  };
  return Section.read(saved, { fileName: file, warn }, (root) => {
    root.passOver(['version']);
    const user = root.section('signerconfig', (signer) => ({
      MSP: signer.text('mspid'),
      userCert: path(signer, 'identitypath'),
      userKey: path(signer, 'keypath'),
    }));
    return root.section('tlsconfig', (tls) => ({
      ...user,
      peerTLSCA: path(tls, 'peercacertpath'),
      tlsCert: path(tls, 'certpath'),
      tlsKey: path(tls, 'keypath'),
      connectTimeoutMs: timeoutOf(tls.text('timeout'), file),
    }));
  });
}

function timeoutOf(text: string, file: string): number {
  const timeoutMs = tryParseDuration(text || '0');
  if (timeoutMs !== undefined && timeoutMs >= 0) return timeoutMs;
  throw new Error(`tlsconfig.timeout in ${file} must be a duration such as 5s`);
}

/** Reads the files that a profile names. */
export function accessOf(profile: Profile, address: string): PeerAccess {
  const connectTimeoutMs = profile.connectTimeoutMs || DEFAULT_CONNECT_TIMEOUT_MS;
  const signer = signerOf(requireUser(profile));
  return { signer, peer: { address, tls: tlsOf(profile), connectTimeoutMs } };
}

function requireUser(profile: Profile): Profile {
  const parts = [
    ['MSPID', 'MSP'],
    ['IdentityPath', 'userCert'],
    ['KeyPath', 'userKey'],
  ] as const;
  for (const [name, flag] of parts) {
    if (profile[flag] !== '') continue;
    throw new Error(
      `${name} is mandatory and cannot be empty: give --${flag}, or a --configFile with signerconfig.${name.toLowerCase()}`,
    );
  }
  return profile;
}

function signerOf({ MSP: mspid, userCert, userKey }: Profile): Signer {
  const [idBytes, publicKey] = readPem(userCert, '--userCert', (file) => {
    // The peer is sent these bytes.
    const pem = withoutPrivateKeys(file) ?? file;
    return [pem, usableKey(parsePemCertificate(pem))] as const;
  });
  const key = readPem(userKey, '--userKey', parsePrivateKey);
  if (!publicKeyInfo(key).equals(publicKeyInfo(publicKey))) {
    throw new Error(`the key ${userKey} does not belong to the certificate ${userCert}`);
  }
  return {
    serialized: SerializedIdentity.encode({ mspid, idBytes }),
    sign: (message) => signMessage(key, 'sha256', message),
  };
}

function readPem<T>(path: string, flag: string, parse: (pem: Buffer) => T): T {
  try {
    return parse(cleanPem(Buffer.from(readTextFile(path, flag))));
  } catch (cause) {
    if (!(cause instanceof CryptoError)) throw cause;
    throw new Error(`cannot use ${path} (${flag}): ${cause.message}`, { cause });
  }
}

function tlsOf({ peerTLSCA, tlsCert, tlsKey }: Profile): ClientTls | undefined {
  if (peerTLSCA === '') return undefined;
  const roots = loadCertificates([peerTLSCA], '--peerTLSCA');
  if (tlsCert === '' && tlsKey === '') return { roots };
  if (tlsCert === '' || tlsKey === '') throw new Error('give --tlsCert and --tlsKey together');
  const certificate = { path: tlsCert, setting: '--tlsCert' };
  return { roots, keyPair: loadKeyPair(certificate, { path: tlsKey, setting: '--tlsKey' }) };
}
