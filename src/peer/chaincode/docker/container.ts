import { posix } from 'node:path';
import { silentLogger } from '../../../runtime/logging/logger.js';
import type { Logging } from '../../../runtime/logging/logger.js';
import { messageOf } from '../../../wire/errors.js';
import type { PeerSettings } from '../../settings.js';
import { packArchive } from '../archive.js';
import type { ArchiveFile } from '../archive.js';
import type { ChaincodeProcess, PeerConnection } from '../launch/launcher.js';
import { shimEnvironment } from '../launch/shim-environment.js';
import type { Language } from '../platform.js';
import type { Engine } from './engine.js';
import { containerName, imageName } from './names.js';
import { startCommandOf } from './recipes.js';
import { runContainer } from './run.js';

const TLS_FOLDER = '/etc/hyperledger/fabric';

export interface Runnable {
  readonly packageId: string;
  readonly language: Language;
  readonly settings: PeerSettings;
  readonly logging: Logging;
}

/** Runs a package's image, in place of any container that a killed peer left behind. */
export async function runChaincode(
  engine: Engine,
  runnable: Runnable,
  peer: PeerConnection,
): Promise<ChaincodeProcess> {
  const { packageId, settings, logging } = runnable;
  const name = containerName(settings.peer, packageId);
  await engine.remove(name);
  const { id, files } = await create(engine, runnable, name, peer);
  const stopped = new AbortController();
  const stop = (): Promise<void> =>
    engine.remove(id).finally(() => stopped.abort(new Error('it was stopped')));
  try {
    if (files.length > 0) await engine.upload(id, '/', await tlsArchive(files));
    const { attachStdout } = settings.vm.docker;
    const logger = attachStdout ? logging.logger(`peer.chaincode.${name}`) : silentLogger;
    const { exited } = await runContainer(engine, id, logger, stopped.signal);
    const ended = exited.then(
      ({ description }) => description,
      (error: unknown) => `lost sight of its container: ${messageOf(error)}`,
    );
    return { ended, stop };
  } catch (error) {
    // The first error is the one that explains.
    await stop().catch(() => undefined);
    throw error;
  }
}

async function create(
  engine: Engine,
  { packageId, language, settings }: Runnable,
  name: string,
  peer: PeerConnection,
): Promise<{ id: string; files: readonly ArchiveFile[] }> {
  const shim = { packageId, mspId: settings.peer.localMspId, logging: settings.chaincode.logging };
  const { variables, files } = shimEnvironment(shim, peer, TLS_FOLDER);
  const config = {
    Image: imageName(settings.peer, packageId),
    Cmd: startCommandOf(language, peer.address),
    Env: Object.entries(variables).map(([variable, value]) => `${variable}=${value}`),
    AttachStdout: true,
    AttachStderr: true,
    HostConfig: settings.vm.docker.hostConfig,
  };
  return { id: await engine.create(config, name), files };
}

/** Readable by all, since the image decides which user runs the chaincode. */
function tlsArchive(files: readonly ArchiveFile[]): Promise<Buffer> {
  const folder = posix.relative('/', TLS_FOLDER);
  return packArchive(files.map((file) => ({ ...file, name: posix.join(folder, file.name) })));
}
