import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { stripVTControlCharacters } from 'node:util';
import { Worker } from 'node:worker_threads';
import type {
  Build,
  ChaincodeProcess,
  Launcher,
  PeerConnection,
} from '../peer/chaincode/launch/launcher.js';
import { shimEnvironment } from '../peer/chaincode/launch/shim-environment.js';
import { buildPackage, type ChaincodePackage } from '../peer/chaincode/package.js';
import type { Logger } from '../runtime/logging/logger.js';

const PACKAGE_TYPE = 'ledgerd-worker';
const THREAD_PROGRAM = new URL('../devnet/contract-thread.js', import.meta.url);
const EXIT_GRACE_MS = 2000;
const QUIET = { level: 'WARNING', shim: 'WARNING', format: '' };

export interface LocalContract {
  readonly name: string;
  /** A Node chaincode project, already built. */
  readonly folder: string;
}

/** A package that only stands for the contract, so that editing the code needs no new definition. */
export function packageFor({ name }: LocalContract): Promise<Buffer> {
  return buildPackage({ type: PACKAGE_TYPE, path: '', label: name }, []);
}

/** Runs a contract under the official shim in a thread, which cannot outlive the peer. */
export class WorkerLauncher implements Launcher {
  constructor(
    private readonly contract: LocalContract,
    private readonly mspId: string,
    /** For the TLS files that the shim reads. */
    private readonly scratchFolder: string,
    private readonly logger: Logger,
  ) {}

  find(): Promise<undefined> {
    return Promise.resolve(undefined);
  }

  build({ id, metadata }: ChaincodePackage): Promise<Build | undefined> {
    const isOurs = metadata.type === PACKAGE_TYPE && metadata.label === this.contract.name;
    const start = (peer: PeerConnection): Promise<ChaincodeProcess> => this.start(id, peer);
    return Promise.resolve(isOurs ? { kind: 'process', start } : undefined);
  }

  private async start(packageId: string, peer: PeerConnection): Promise<ChaincodeProcess> {
    const worker = new Worker(THREAD_PROGRAM, {
      argv: ['start', '--peer.address', peer.address],
      env: await this.variables(packageId, peer),
      stdout: true,
      stderr: true,
    });
    for (const input of [worker.stdout, worker.stderr]) {
      createInterface({ input }).on('line', (line) =>
        this.logger.info(stripVTControlCharacters(line)),
      );
    }
    const ended = new Promise<string>((resolve) => {
      worker.on('error', (error) => resolve(`the contract threw ${String(error)}`));
      worker.on('exit', (code) => resolve(`the contract exited with ${code}`));
    });
    return { ended, stop: () => endThread(worker, ended) };
  }

  private async variables(
    packageId: string,
    peer: PeerConnection,
  ): Promise<Record<string, string>> {
    const identity = { packageId, mspId: this.mspId, logging: QUIET };
    const { variables, files } = shimEnvironment(identity, peer, this.scratchFolder);
    await mkdir(this.scratchFolder, { recursive: true, mode: 0o700 });
    for (const { name, content } of files) {
      await writeFile(join(this.scratchFolder, name), content, { mode: 0o600 });
    }
    return { ...variables, CORE_MODULE_PATH: this.contract.folder };
  }
}

/** By request if it will listen: `terminate` during an HTTP/2 read aborts the whole process. */
async function endThread(worker: Worker, ended: Promise<unknown>): Promise<void> {
  const force = setTimeout(() => void worker.terminate(), EXIT_GRACE_MS);
  worker.postMessage('exit');
  await ended;
  clearTimeout(force);
}
