import { join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import type { PeerSettings } from '../../settings.js';
import { explained } from '../explain.js';
import { unpackCode } from '../extract.js';
import type { Build, Launcher } from '../launch/launcher.js';
import type { ChaincodePackage } from '../package.js';
import { checkSource, languageOf } from '../platform.js';
import { findAccount, mayRead } from './account.js';
import type { Account } from './account.js';
import { NativeBuilder } from './builder.js';
import type { Environment } from './environment.js';
import { Workspace } from './workspace.js';
import type { Program } from './workspace.js';

/** Checks `chaincode.native`, so that a mistake in it stops the peer and not an install. */
export async function openNativeLauncher(
  { peer, chaincode }: PeerSettings,
  env: Environment,
  logger: Logger,
): Promise<Launcher> {
  const { user, folder, propagateEnvironment } = chaincode.native;
  const account = await findAccount(user);
  const workspace = new Workspace(folder || join(peer.fileSystemPath, 'native'), account, logger);
  await workspace.open();
  if (account) await warnOfReadableKeys(account, peer, logger);
  const shim = { mspId: peer.localMspId, logging: chaincode.logging };
  const host = { ...shim, workspace, account, env, propagateEnvironment, logger };
  return new NativeLauncher(new NativeBuilder(host), workspace, logger);
}

/** Packages of the types `node`, `golang` and `java`, as child processes of the peer. */
class NativeLauncher implements Launcher {
  constructor(
    private readonly builder: NativeBuilder,
    private readonly workspace: Workspace,
    private readonly logger: Logger,
  ) {}

  async find(packageId: string): Promise<Build | undefined> {
    const program = await this.builder.find(packageId);
    return program && this.buildOf(packageId, program);
  }

  async build(chaincode: ChaincodePackage, signal: AbortSignal): Promise<Build | undefined> {
    const { id, metadata } = chaincode;
    const language = languageOf(metadata.type);
    if (language === undefined) return undefined;
    await checkSource(chaincode, language);
    this.logger.info(`Building ${language} chaincode ${id}`);
    const copyTo = (folder: string): Promise<void> => unpackCode(chaincode, folder, signal);
    const built = this.builder.build(id, { language, path: metadata.path, copyTo }, signal);
    return this.buildOf(id, await explained('native builder', built));
  }

  forget(packageId: string): Promise<void> {
    return this.workspace.forget(packageId);
  }

  private buildOf(packageId: string, program: Program): Build {
    return {
      kind: 'process',
      restarts: true,
      start: (peer) => this.builder.run(packageId, program, peer),
    };
  }
}

async function warnOfReadableKeys(
  account: Account,
  { mspConfigPath, BCCSP, tls }: PeerSettings['peer'],
  logger: Logger,
): Promise<void> {
  const keystore = BCCSP.SW.FileKeyStore.KeyStore || join(mspConfigPath, 'keystore');
  for (const path of [keystore, tls.key.file, tls.clientKey.file]) {
    if (path === '' || !(await mayRead(account, path))) continue;
    logger.warn(
      `chaincode.native.user can read the peer's private key in ${path}: close it to others`,
    );
  }
}
