// An issuer's keys and its holders' credentials, in the folders that Fabric's idemixgen makes.
import { randomBytes } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { CryptoError } from '../../crypto/errors.js';
import { ATTRIBUTE_NAMES } from '../../crypto/idemix/attributes.js';
import {
  generateSecret,
  issueCredential,
  requestCredential,
} from '../../crypto/idemix/credential.js';
import {
  checkIssuerSecret,
  generateIssuerKey,
  readIssuer,
} from '../../crypto/idemix/issuer-key.js';
import { generateRevocationKey } from '../../crypto/idemix/revocation-key.js';
import { createRevocationInfo } from '../../crypto/idemix/revocation.js';
import { parsePrivateKey } from '../../crypto/keys.js';
import { roleAttribute } from '../../msp/idemix/claims.js';
import { messageOf } from '../../wire/errors.js';
import { SignerConfig } from '../../wire/pb/idemix.js';
import { MSPRoleType } from '../../wire/pb/policies.js';
import { createTree } from '../cryptogen/tree.js';

const ROLES = { member: MSPRoleType.MEMBER, admin: MSPRoleType.ADMIN };
const PRIVATE_FILES = /^(IssuerSecretKey|RevocationKey|SignerConfig)$/;

/** What a credential says of its holder. Only the unit and the role are ever shown. */
export interface Holder {
  readonly unit: string;
  readonly role: keyof typeof ROLES;
  readonly enrollmentId: string;
  readonly revocationHandle: string;
}

/** Writes the issuer's own folder, `ca`, and the public one, `msp`. */
export function createIssuer(output: string): void {
  refuseFile(output);
  const [ca, msp] = [join(output, 'ca'), join(output, 'msp')];
  const taken = [ca, msp].find(existsSync);
  if (taken) throw new Error(`Directory ${taken} already exists: choose another --output`);
  const issuer = generateIssuerKey(ATTRIBUTE_NAMES, randomBytes);
  const revocation = generateRevocationKey();
  const secrets = { IssuerSecretKey: issuer.secretKey, RevocationKey: revocation.privateKey };
  createTree(ca, { ...secrets, IssuerPublicKey: issuer.publicKey }, PRIVATE_FILES);
  try {
    createTree(msp, {
      IssuerPublicKey: issuer.publicKey,
      RevocationPublicKey: revocation.publicKey,
    });
  } catch (error) {
    // Nobody has used these keys, and they would block the next run.
    rmSync(ca, { recursive: true });
    throw error;
  }
}

/** Writes `user`, with a credential from the issuer in `input`, and beside it the issuer's `msp`. */
export function createSigner(input: string, output: string, holder: Holder): void {
  if (holder.unit === '') throw new Error('the OU attribute value is empty: give --org-unit');
  if (holder.enrollmentId === '')
    throw new Error('the enrollment id value is empty: give --enrollmentId');
  refuseFile(output);
  const user = join(output, 'user');
  if (existsSync(user)) {
    throw new Error(
      `This MSP config already contains a directory "${user}": ` +
        "choose another --output, and name the issuer's folder with --ca-input",
    );
  }
  const keys = readKeys(input);
  const missing = missingFiles(join(output, 'msp'), {
    IssuerPublicKey: keys.publicKey,
    RevocationPublicKey: keys.revocationPublicKey,
  });
  const config = issue(keys, holder, input);
  for (const [path, content] of missing) {
    mkdirSync(dirname(path), { recursive: true });
    writeFileSync(path, content, { flag: 'wx' });
  }
  createTree(user, { SignerConfig: config }, PRIVATE_FILES);
}

function refuseFile(output: string): void {
  if (existsSync(output) && !statSync(output).isDirectory()) {
    throw new Error(`${output} is a file: give --output a folder`);
  }
}

type Keys = Record<'secretKey' | 'publicKey' | 'revocationKey' | 'revocationPublicKey', Buffer>;

function readKeys(dir: string): Keys {
  function read(file: string, what: string): Buffer {
    try {
      return readFileSync(join(dir, file));
    } catch (cause) {
      const advice = 'name with --ca-input a folder that ca-keygen has written';
      throw new Error(`failed to open ${what} file: ${messageOf(cause)}; ${advice}`, { cause });
    }
  }
  return {
    secretKey: read('ca/IssuerSecretKey', 'issuer secret key'),
    publicKey: read('ca/IssuerPublicKey', 'issuer public key'),
    revocationKey: read('ca/RevocationKey', 'revocation secret key'),
    revocationPublicKey: read('msp/RevocationPublicKey', 'revocation public key'),
  };
}

/** Those of `files` that `dir` lacks. One that it has must be the same. */
function missingFiles(dir: string, files: Record<string, Buffer>): [string, Buffer][] {
  const wanted = Object.entries(files).map(([name, it]): [string, Buffer] => [join(dir, name), it]);
  const [foreign] =
    wanted.find(([path, it]) => existsSync(path) && !readFileSync(path).equals(it)) ?? [];
  if (foreign) throw new Error(`${foreign} is another issuer's key: choose another --output`);
  return wanted.filter(([path]) => !existsSync(path));
}

function issue(keys: Keys, holder: Holder, dir: string): Buffer {
  const { unit, enrollmentId, revocationHandle } = holder;
  const role = roleAttribute(ROLES[holder.role]);
  const issuer = using(join(dir, 'ca/IssuerPublicKey'), () => readIssuer(keys.publicKey));
  using(join(dir, 'ca/IssuerSecretKey'), () => checkIssuerSecret(issuer, keys.secretKey));
  const sk = generateSecret(randomBytes);
  const request = requestCredential(issuer, sk, generateSecret(randomBytes), randomBytes);
  const attributes = [unit, role, enrollmentId, revocationHandle];
  return SignerConfig.encode({
    cred: issueCredential(issuer, keys.secretKey, request, attributes, randomBytes),
    sk,
    organizationalUnitIdentifier: unit,
    role: Number(role),
    enrollmentId,
    revocationHandle,
    credentialRevocationInformation: using(join(dir, 'ca/RevocationKey'), () =>
      createRevocationInfo(parsePrivateKey(keys.revocationKey), 0n),
    ),
  });
}

function using<T>(path: string, use: () => T): T {
  try {
    return use();
  } catch (cause) {
    if (!(cause instanceof CryptoError)) throw cause;
    throw new Error(`cannot use ${path}: ${cause.message}`, { cause });
  }
}
