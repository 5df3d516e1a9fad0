// The issuer's four files in a CA's home, where Fabric CA keeps them. None is ever replaced.
import { randomUUID } from 'node:crypto';
import {
  lstatSync,
  mkdirSync,
  mkdtempSync,
  readFileSync,
  renameSync,
  rmSync,
  writeFileSync,
} from 'node:fs';
import { join } from 'node:path';
import { syncFolder } from '../../ledger/storage/folders.js';

const KEYSTORE = join('msp', 'keystore');
const FILES = {
  secretKey: join(KEYSTORE, 'IssuerSecretKey'),
  publicKey: 'IssuerPublicKey',
  revocationPrivateKey: join(KEYSTORE, 'IssuerRevocationPrivateKey'),
  revocationPublicKey: 'IssuerRevocationPublicKey',
};
const NAMES = Object.keys(FILES) as Name[];
const PAIRS = [
  ['secretKey', 'publicKey'],
  ['revocationPrivateKey', 'revocationPublicKey'],
] as const;

/**
 * Four files cannot appear at once, but a folder can, and a rename never replaces one that holds
 * anything. New keys go there first, and all servers of the home copy them out: those that race
 * agree, and the next start finishes what a crash cut short.
 */
const PENDING = join(KEYSTORE, '.idemix');
const PENDING_FILE = 'keys.json';

type Name = keyof typeof FILES;
export type IssuerKeys = Readonly<Record<Name, Buffer>>;

export const KEY_FILE_LIST = Object.values(FILES).join(', ');

/** Only an operator can mend it. */
export class IssuerSetupError extends Error {
  override readonly name = 'IssuerSetupError';
}

/** Undefined if a pair has yet to be made. */
export function readKeyFiles(home: string): IssuerKeys | undefined {
  const isHalf = (pair: readonly Name[]): boolean =>
    pair.filter((name) => isThere(join(home, FILES[name]))).length === 1;
  // Before and after, since another server may begin or end its writing in between.
  const halves = PAIRS.filter(isHalf);
  finishPending(home);
  const half = halves.find(isHalf);
  if (half) {
    const [first, second] = half.map((name) => join(home, FILES[name]));
    throw new IssuerSetupError(
      `only one of ${first} and ${second} is there; restore the other from a backup`,
    );
  }
  if (!NAMES.every((name) => isThere(join(home, FILES[name])))) return undefined;
  const entries = NAMES.map((name) => [name, readFileSync(join(home, FILES[name]))] as const);
  return Object.fromEntries(entries) as IssuerKeys;
}

/** Makes each pair that is missing, and gives what the home then holds. */
export async function createKeyFiles(
  home: string,
  generate: () => Promise<IssuerKeys>,
): Promise<IssuerKeys> {
  const keys = await generate();
  mkdirSync(join(home, KEYSTORE), { recursive: true, mode: 0o700 });
  const draft = mkdtempSync(join(home, `${PENDING}-`));
  try {
    const json = JSON.stringify(NAMES.map((name) => keys[name].toString('base64')));
    writeFileSync(join(draft, PENDING_FILE), json, { mode: 0o600, flush: true });
    unless(['ENOTEMPTY', 'EEXIST'], () => renameSync(draft, join(home, PENDING)));
  } finally {
    rmSync(draft, { recursive: true, force: true });
  }
  const stored = readKeyFiles(home);
  if (!stored) throw new IssuerSetupError(`the new keys in ${home} have been removed`);
  // The database is about to name these keys, and no others will do after that.
  for (const folder of [KEYSTORE, 'msp', '.']) await syncFolder(join(home, folder));
  return stored;
}

function finishPending(home: string): void {
  const json = unless(['ENOENT'], () => readFileSync(join(home, PENDING, PENDING_FILE)));
  if (!json) return;
  const contents = JSON.parse(json.toString()) as string[];
  for (const [at, name] of NAMES.entries()) {
    const path = join(home, FILES[name]);
    if (isThere(path)) continue;
    const draft = `${path}.${randomUUID()}.tmp`;
    const mode = FILES[name].startsWith(KEYSTORE) ? 0o600 : 0o644;
    writeFileSync(draft, Buffer.from(contents[at] ?? '', 'base64'), { mode, flush: true });
    renameSync(draft, path);
  }
  unless(['ENOENT', 'ENOTEMPTY'], () => rmSync(join(home, PENDING), { recursive: true }));
}

/** A link counts even if it leads nowhere: the keys may be on a volume that is not mounted. */
function isThere(path: string): boolean {
  return lstatSync(path, { throwIfNoEntry: false }) !== undefined;
}

function unless<Result>(codes: readonly string[], act: () => Result): Result | undefined {
  try {
    return act();
  } catch (error) {
    if (codes.includes((error as NodeJS.ErrnoException).code ?? '')) return undefined;
    throw error;
  }
}
