import { execFile } from 'node:child_process';
import { lchown, readdir } from 'node:fs/promises';
import { join } from 'node:path';
import { promisify } from 'node:util';

const SETTING = 'chaincode.native.user';
const SYSTEM_PATH = '/usr/bin:/bin:/usr/sbin:/sbin';
const NUMERIC = /^(\d{1,9})(?::(\d{1,9}))?$/;

/** A user other than the peer's own. */
export interface Account {
  readonly uid: number;
  readonly gid: number;
}

/** Reads `chaincode.native.user`. Gives nothing if chaincode is to run as the peer does. */
export async function findAccount(user: string): Promise<Account | undefined> {
  if (user === '') return undefined;
  const [, uid, gid = uid] = NUMERIC.exec(user) ?? [];
  const account = uid === undefined ? await lookUp(user) : { uid: Number(uid), gid: Number(gid) };
  const own = process.geteuid?.();
  if (account.uid === own) return undefined;
  if (own === 0) return account;
  throw new Error(`${SETTING} is '${user}', but only a peer that runs as root can change user`);
}

async function lookUp(name: string): Promise<Account> {
  try {
    const id = async (flag: string): Promise<number> =>
      Number(await system('id', [flag, '--', name]));
    return { uid: await id('-u'), gid: await id('-g') };
  } catch (cause) {
    throw new Error(`${SETTING} is '${name}', but this host has no such user`, { cause });
  }
}

/** Gives a tree to the account, its top last: until then the account cannot get in to change it. */
export async function handOver(folder: string, account: Account): Promise<void> {
  const entries = await readdir(folder, { withFileTypes: true });
  await Promise.all(
    entries.map((entry) => {
      const path = join(folder, entry.name);
      return entry.isDirectory() ? handOver(path, account) : lchown(path, account.uid, account.gid);
    }),
  );
  await lchown(folder, account.uid, account.gid);
}

export function mayEnter(account: Account, folder: string): Promise<boolean> {
  return succeeds(account, 'test -x "$1"', folder);
}

export function mayWrite(account: Account, folder: string): Promise<boolean> {
  return succeeds(account, 'test -w "$1" || test -O "$1"', folder);
}

/** Whether the account can swap another's entry in a folder, which the sticky bit prevents. */
export function mayReplaceIn(account: Account, folder: string): Promise<boolean> {
  return succeeds(account, 'test -O "$1" || { test -w "$1" && ! test -k "$1"; }', folder);
}

/** Whether the account can read a file, or any that it can list in a folder. */
export function mayRead(account: Account, path: string): Promise<boolean> {
  const script = 'for f in "$1" "$1"/*; do test -f "$f" && test -r "$f" && exit; done; exit 1';
  return succeeds(account, script, path);
}

/** As root, a folder that turned into a link could lead the walk to any file or device. */
export async function syncAs(account: Account, folder: string): Promise<void> {
  await system('find', [folder, '-type', 'f', '-exec', 'sync', '{}', '+'], account);
}

/** Unlike `fs.rm`, the system's `rm` is not led astray by a folder that turns into a link. */
export async function removeTree(folder: string): Promise<void> {
  const remove = (): Promise<string> => system('rm', ['-rf', '--', folder]);
  if (process.geteuid?.() === 0) return void (await remove());
  // A build may leave folders that their owner cannot write to.
  await remove().catch(() => system('chmod', ['-R', 'u+rwX', folder]).then(remove));
}

function succeeds(account: Account, script: string, path: string): Promise<boolean> {
  return system('/bin/sh', ['-c', script, 'sh', path], account).then(
    () => true,
    () => false,
  );
}

async function system(program: string, args: string[], account?: Account): Promise<string> {
  const options = { env: { PATH: SYSTEM_PATH }, cwd: '/', ...account };
  return (await promisify(execFile)(program, args, options)).stdout;
}
