// A development network's data folder: what lies where, who is using it, and emptying it.
import { existsSync, readdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { mkdir, mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ClassicLevel } from 'classic-level';
import type { Cleanup } from '../runtime/cleanup.js';
import { messageOf } from '../wire/errors.js';
import { RECORD_FILE } from './record.js';

export const CONNECTION_FILE = 'connection.json';
export const PROFILES_FOLDER = 'profiles';
export const CRYPTO_FOLDER = 'crypto';
/** For what can be made again: builds, and the files that running chaincode reads. */
export const WORK_FOLDER = '.work';

const LOCK = '.ledgerd-lock';
/** Only in a folder that held nothing else when a network first used it. It lists what is ours. */
const INVENTORY = '.ledgerd-inventory';
const ALWAYS_MADE = [CONNECTION_FILE, RECORD_FILE, PROFILES_FOLDER, CRYPTO_FOLDER, WORK_FOLDER];
/** What an interrupted start or a file manager may leave in any folder. */
const NEUTRAL_ENTRIES = [LOCK, `${INVENTORY}.draft`, '.DS_Store'];
/** All else that a network's folder can hold if it has no inventory. */
const UNLISTED_ENTRY =
  /^(connection\.json|(crypto|mychannel\.block)(\.draft)?|orderer|(peer|contract)(-org\d+)?)$/;
const SHIM_FILE = /\.(crt|key)$/;

/** Which organisation's peer, and which of its peers, each from 0. */
export interface PeerPlace {
  readonly organization: number;
  readonly index: number;
}

/** `peer`, `peer-1`, `peer-org2`, `peer-org2-1` and so on. */
export function peerFolder({ organization, index }: PeerPlace): string {
  return `peer${organization ? `-org${organization + 1}` : ''}${index ? `-${index}` : ''}`;
}

export function ordererFolder(index: number): string {
  return index === 0 ? 'orderer' : `orderer-${index}`;
}

export function caFolder(organization: number): string {
  return organization === 0 ? 'ca' : `ca-org${organization + 1}`;
}

export function genesisFile(channel: string): string {
  return `${channel}.block`;
}

export function envFile(organization: string): string {
  return `${organization.toLowerCase()}.env`;
}

/** A reader finds the old file or the new one, and never a part. */
export function replaceFile(
  file: string,
  content: string | Buffer,
  options: { readonly flush?: boolean; readonly mode?: number } = {},
): void {
  writeFileSync(`${file}.draft`, content, options);
  renameSync(`${file}.draft`, file);
}

/** The process that wrote a connection.json. Undefined if there is none, or it is not a network's. */
export function writerOf(file: string): number | undefined {
  try {
    const { pid } = JSON.parse(readFileSync(file, 'utf8')) as { pid?: unknown };
    return typeof pid === 'number' && pid > 0 ? pid : undefined;
  } catch {
    return undefined;
  }
}

/** A data folder that this process alone is using, until its `cleanup` runs. */
export class DataFolder {
  private constructor(readonly path: string) {}

  /** Without a path, a temporary one that is removed with all that it holds. */
  static async open(path: string | undefined, cleanup: Cleanup): Promise<DataFolder> {
    if (path === undefined) {
      const temporary = await mkdtemp(join(tmpdir(), 'ledgerd-'));
      cleanup.defer(() => rm(temporary, { recursive: true, force: true, maxRetries: 3 }));
      return new DataFolder(temporary);
    }
    const made = await mkdir(path, { recursive: true }).catch((cause: unknown) => {
      throw new Error(`cannot use ${path} as a data folder: ${messageOf(cause)}`, { cause });
    });
    const lock = await takeLock(join(path, LOCK), path);
    cleanup.defer(() => lock.close());
    const folder = new DataFolder(path);
    folder.adopt();
    // It will hold private keys, and most likely lies in a repository.
    if (made !== undefined) writeFileSync(folder.at('.gitignore'), '*\n');
    return folder;
  }

  at(name: string): string {
    return join(this.path, name);
  }

  /** Notes entries before they are made, so that `reset` may delete them. */
  claim(names: readonly string[]): void {
    const listed = this.inventory();
    if (!listed) return;
    const added = names.filter((name) => !listed.includes(name) && !existsSync(this.at(name)));
    if (added.length > 0) this.list([...listed, ...added]);
  }

  /** Deletes what networks have made here, and nothing else. */
  async reset(): Promise<void> {
    const listed = this.inventory();
    if (!listed) {
      throw new Error(
        `${this.path} was not made by "ledgerd dev", so --reset deletes nothing in it; ` +
          'empty it yourself, or choose another folder with --data',
      );
    }
    // A network that knows nothing of the folder's lock holds this one.
    const index = this.at(join(ordererFolder(0), 'index'));
    if (existsSync(join(index, 'CURRENT'))) await refuseIfLocked(index, this.path);
    const present = new Set(readdirSync(this.path));
    const ours = listed.flatMap((it) => [it, `${it}.draft`]).filter((it) => present.has(it));
    await Promise.all(ours.map((name) => rm(this.at(name), { recursive: true, force: true })));
    this.list(ALWAYS_MADE);
  }

  /** Begins an inventory, if all that the folder holds is a network's. */
  private adopt(): void {
    if (this.inventory()) return;
    const entries = readdirSync(this.path).filter((name) => !NEUTRAL_ENTRIES.includes(name));
    // An ephemeral network may have left its connection.json.
    const isUnused = entries.every((it) => it === CONNECTION_FILE && writerOf(this.at(it)));
    if (!isUnused && !this.holdsOnlyANetwork(entries)) return;
    this.list([...new Set([...ALWAYS_MADE, ...entries])]);
  }

  private holdsOnlyANetwork(entries: readonly string[]): boolean {
    const isOurs = (name: string): boolean =>
      UNLISTED_ENTRY.test(name) &&
      (!name.startsWith('contract') ||
        readdirSync(this.at(name)).every((it) => SHIM_FILE.test(it)));
    const isMade = existsSync(this.at('mychannel.block')) && existsSync(this.at('orderer/chains'));
    return isMade && entries.every(isOurs);
  }

  private inventory(): string[] | undefined {
    if (!existsSync(this.at(INVENTORY))) return undefined;
    return readFileSync(this.at(INVENTORY), 'utf8').split('\n').filter(Boolean);
  }

  private list(names: readonly string[]): void {
    replaceFile(this.at(INVENTORY), `${names.join('\n')}\n`);
  }
}

/** LevelDB's lock, because the system releases it however the process ends. */
async function takeLock(dir: string, folder: string): Promise<ClassicLevel> {
  const database = new ClassicLevel(dir);
  try {
    await database.open();
    return database;
  } catch (error) {
    const cause = (error as Error).cause ?? error;
    if ((cause as { code?: string }).code === 'LEVEL_LOCKED') throw new FolderInUseError(folder);
    throw new Error(`cannot use ${folder} as a data folder: ${messageOf(cause)}`, { cause: error });
  }
}

/** A database that is damaged is no reason to keep it. */
async function refuseIfLocked(dir: string, folder: string): Promise<void> {
  try {
    await (await takeLock(dir, folder)).close();
  } catch (error) {
    if (error instanceof FolderInUseError) throw error;
  }
}

class FolderInUseError extends Error {
  constructor(folder: string) {
    super(`${folder} is locked by another node: stop that network, or choose another with --data`);
  }
}
