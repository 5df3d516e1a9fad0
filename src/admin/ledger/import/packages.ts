import { readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { listFolder, makeFolder, syncFolder } from '../../../ledger/storage/folders.js';
import { packageIdOf } from '../../../peer/chaincode/package.js';
import { PackageStore } from '../../../peer/chaincode/store.js';
import type { ImportHost } from './takeover.js';

export const PACKAGES = 'lifecycle';
/** What `peer chaincode install` left, before the lifecycle of Fabric 2. */
export const OLD_PACKAGES = 'chaincodes';

const PACKAGE_FILE = /^(.+)\.([0-9a-f]{64})\.tar\.gz$/;

/** Copies the installed chaincode between data folders. What was built from it is built again. */
export async function importPackages(from: string, to: string, host: ImportHost): Promise<void> {
  const store = await PackageStore.open(to);
  const folder = join(from, PACKAGES, 'chaincodes');
  for (const name of await listFolder(folder)) {
    const [, label, hash] = PACKAGE_FILE.exec(name) ?? [];
    if (label === undefined) continue;
    const path = join(folder, name);
    const bytes = await readFile(path);
    const packageId = packageIdOf(label, bytes);
    if (packageId !== `${label}:${hash}`) {
      throw new Error(`${path} does not match the hash in its name: restore it, or move it away`);
    }
    await store.save(label, bytes);
    host.report(`Chaincode package ${packageId}`);
  }
  for (const name of await listFolder(join(from, OLD_PACKAGES))) {
    const bytes = await readFile(join(from, OLD_PACKAGES, name));
    await makeFolder(join(to, OLD_PACKAGES));
    await writeFile(join(to, OLD_PACKAGES, name), bytes, { flush: true, mode: 0o600 });
    await syncFolder(join(to, OLD_PACKAGES));
    host.report(
      `Warning: ${JSON.stringify(name)} is a Fabric 1.x package. It is kept, but not run`,
    );
  }
}
