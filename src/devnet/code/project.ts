// What kind of chaincode a folder holds.
import { existsSync, readdirSync, realpathSync } from 'node:fs';
import { basename, join } from 'node:path';
import { isFolder, nameIn } from '../../admin/peer/packaging/sources.js';
import type { Language } from '../../peer/chaincode/platform.js';
import { foldersFrom } from '../../runtime/files.js';
import { CHAINCODE_NAME } from '../chaincode.js';

const JAVA_BUILD_FILES = ['pom.xml', 'build.gradle', 'build.gradle.kts'];
const MAX_SUGGESTIONS = 5;

export interface Project {
  readonly language: Language;
  /** All that a build needs is in here: the contract's folder, or the Go module around it. */
  readonly root: string;
  /** The contract's folder, from `root`: empty, or ending in a slash. */
  readonly prefix: string;
}

/** The folder's own name, with a dash for whatever the name of a chaincode cannot hold. */
export function contractNameOf(folder: string): string {
  const words = basename(folder).match(/[A-Za-z0-9]+(?:_[A-Za-z0-9]+)*/g);
  return words?.join('-') ?? 'contract';
}

export function checkContractName(name: string): void {
  if (CHAINCODE_NAME.test(name)) return;
  throw new Error(
    `invalid chaincode name ${JSON.stringify(name)}: use letters and digits, with single dashes ` +
      'or underscores between them',
  );
}

export function detectProject(given: string): Project {
  if (!isFolder(given)) throw new Error(`${given} does not exist, or is not a folder`);
  const folder = realpathSync(given);
  const language = languageIn(folder);
  if (language === undefined) throw noChaincodeIn(folder);
  if (language !== 'golang') return { language, root: folder, prefix: '' };
  const root = foldersFrom(folder).find((above) => existsSync(join(above, 'go.mod')));
  if (root === undefined) {
    throw new Error(`${folder} is not in a Go module: run "go mod init" and "go mod tidy" there`);
  }
  return { language, root, prefix: root === folder ? '' : `${nameIn(root, folder)}/` };
}

/** Projects in other languages may have a package.json for their tools, so it counts last. */
function languageIn(folder: string): Language | undefined {
  const names = readdirSync(folder);
  if (names.some((name) => name === 'go.mod' || name.endsWith('.go'))) return 'golang';
  if (JAVA_BUILD_FILES.some((name) => names.includes(name))) return 'java';
  return names.includes('package.json') ? 'node' : undefined;
}

function noChaincodeIn(folder: string): Error {
  const holdsManifest = (name: string): boolean =>
    ['package.json', 'go.mod', ...JAVA_BUILD_FILES].some((it) =>
      existsSync(join(folder, name, it)),
    );
  const inside = readdirSync(folder).filter(holdsManifest);
  const likely = inside.filter((name) => /chaincode|contract/i.test(name));
  const choices = (likely.length > 0 ? likely : inside).slice(0, MAX_SUGGESTIONS);
  return new Error(
    `there is no chaincode in ${folder}: it has no package.json, go.mod, pom.xml or build.gradle` +
      (choices.length > 0 ? `. These folders in it have one: ${choices.join(', ')}` : ''),
  );
}
