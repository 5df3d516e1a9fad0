// Servers that share a database must issue with the same keys, or a channel would take the
// credentials of only some of them. The database says which keys, and never holds them.
import { sha256 } from '../../wire/bytes.js';
import type { Ca } from '../http/route.js';
import { CURVE } from '../protocol/idemix.js';
import {
  createKeyFiles,
  type IssuerKeys,
  IssuerSetupError,
  KEY_FILE_LIST,
  readKeyFiles,
} from './key-files.js';

export type IssuerHost = Pick<Ca, 'config' | 'authority' | 'store' | 'logger'>;

/** Reads the keys of the home, or makes them if no server of this CA has any. */
export async function agreedKeys(
  { config: { home, idemix }, authority, store, logger }: IssuerHost,
  generate: () => Promise<IssuerKeys>,
): Promise<IssuerKeys> {
  if (idemix.curve !== CURVE)
    throw new IssuerSetupError(`idemix.curve is ${idemix.curve}, and ledgerd has only ${CURVE}`);
  // By its key, which outlasts a change of its name and a renewal of its certificate.
  const ca = (authority.certificate.subjectKeyId ?? sha256(authority.chain)).toString('hex');
  const disagreement = (finding: string): Error =>
    new IssuerSetupError(
      `this CA's database was first used with Idemix keys that ${finding}. Copy ${KEY_FILE_LIST} ` +
        'from the home that has them; or, to give up every credential issued with them, delete ' +
        `the row 'idemix.${ca}' of the table properties`,
    );
  // A claim follows the files, so files that are read after it are complete.
  const claimed = await store.credentials.issuerOf(ca);
  let keys = readKeyFiles(home);
  if (!keys) {
    if (claimed !== undefined) throw disagreement(`are not in ${home}`);
    keys = await createKeyFiles(home, generate);
    logger.info(`The Idemix issuer's keys were stored in ${home}`);
  }
  const own = sha256(Buffer.concat([keys.publicKey, keys.revocationPublicKey])).toString('hex');
  if (own === (claimed ?? (await store.credentials.claimIssuer(ca, own)))) return keys;
  throw disagreement(`differ from those in ${home}`);
}
