import { readFile, stat, writeFile } from 'node:fs/promises';
import { join } from 'node:path';

import { listFolder, makeFolder, syncFolder } from '../../../ledger/storage/folders.js';
import { packageIdOf } from '../../../peer/chaincode/package.js';
import { PACKAGE_FILE, PackageStore } from '../../../peer/chaincode/store.js';
import { chaincodeIdOf, DeploymentStore, NotInstalledError } from '../../../peer/lscc/store.js';
import type { ImportHost } from './takeover.js';

export const PACKAGES = 'lifecycle';
/** What `peer chaincode install` left, before the lifecycle of Fabric 2. */
export const OLD_PACKAGES = 'chaincodes';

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
  await importOldPackages(from, to, host);
}

/** A file that no peer could run is kept too, since it may be the only copy of something. */
async function importOldPackages(from: string, to: string, { report }: ImportHost): Promise<void> {
  const [source, target] = [join(from, OLD_PACKAGES), join(to, OLD_PACKAGES)];
  for (const name of await listFolder(source)) {
    if (!(await stat(join(source, name))).isFile()) continue;
    const bytes = await readFile(join(source, name));
    await makeFolder(target);
    await writeFile(join(target, name), bytes, { flush: true, mode: 0o600 });
    await syncFolder(target);
  }
  const store = new DeploymentStore(to);
  for (const installed of await new DeploymentStore(from).names()) {
    try {
      const { fingerprint } = await store.load(installed);
      report(
        `1.x chaincode package ${chaincodeIdOf(installed)}, ID ${fingerprint.toString('hex')}`,
      );
    } catch (error) {
      if (!(error instanceof NotInstalledError)) throw error;
      report(`Warning: a 1.x package cannot be run: ${error.message}`);
    }
  }
}
