import { constants } from 'node:fs';
import { access, mkdtemp, rm, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import { Child } from './child.js';
import type { ChildOptions, Exit } from './child.js';
import type { ChaincodeProcess, PeerConnection } from './launcher.js';

const ALWAYS_PROPAGATED = ['LD_LIBRARY_PATH', 'LIBPATH', 'PATH', 'TMPDIR'];

export interface ExternalBuilderSettings {
  readonly name: string;
  readonly path: string;
  readonly propagateEnvironment: readonly string[];
}

export interface BuilderHost {
  readonly mspId: string;
  /** The peer's environment, of which a builder sees only what it asks for. */
  readonly env: Readonly<Record<string, string | undefined>>;
  readonly logger: Logger;
}

export interface BuildFolders {
  readonly source: string;
  readonly metadata: string;
  readonly output: string;
  readonly release: string;
}

type Command = 'detect' | 'build' | 'release' | 'run';

/** The four programs in the `bin` folder of one entry of `chaincode.externalBuilders`. */
export class ExternalBuilder {
  readonly name: string;
  private readonly env: Record<string, string> = {};

  constructor(
    private readonly settings: ExternalBuilderSettings,
    private readonly host: BuilderHost,
  ) {
    this.name = settings.name;
    for (const name of [...ALWAYS_PROPAGATED, ...settings.propagateEnvironment]) {
      const value = host.env[name];
      if (value !== undefined) this.env[name] = value;
    }
  }

  programOf(command: Command): string {
    return join(this.settings.path, 'bin', command);
  }

  has(command: Command): Promise<boolean> {
    return access(this.programOf(command), constants.X_OK).then(
      () => true,
      () => false,
    );
  }

  async detect({ source, metadata }: BuildFolders, signal: AbortSignal): Promise<boolean> {
    const { status, description } = await this.execute('detect', [source, metadata], signal);
    this.host.logger.debug(`Builder '${this.name}' detect: ${description}`);
    return status === 0;
  }

  /** Runs `build`, then `release` if there is one. */
  async build(folders: BuildFolders, signal: AbortSignal): Promise<void> {
    const { source, metadata, output, release } = folders;
    const built = await this.execute('build', [source, metadata, output], signal);
    if (built.status !== 0) {
      throw new Error(
        `external builder failed to build: external builder '${this.name}' failed: ` +
          built.description,
      );
    }
    if (!(await this.has('release'))) return;
    const released = await this.execute('release', [output, release], signal);
    if (released.status !== 0) {
      throw new Error(
        `external builder failed to release: builder '${this.name}' release failed: ` +
          released.description,
      );
    }
  }

  async run(packageId: string, output: string, peer: PeerConnection): Promise<ChaincodeProcess> {
    const folder = await mkdtemp(join(tmpdir(), 'fabric-run'));
    const removeFolder = (): Promise<void> =>
      rm(folder, { recursive: true, force: true }).catch((error: unknown) => {
        this.host.logger.warn(`Could not remove ${folder}`, { error });
      });
    try {
      const file = join(folder, 'chaincode.json');
      await writeFile(file, this.chaincodeJson(packageId, peer), { mode: 0o600 });
      const options = this.childOptions('run', { chaincode: packageId });
      const child = new Child(this.programOf('run'), [output, folder], options);
      const ended = child.exited
        .then(({ description }) => `builder '${this.name}' run failed: ${description}`)
        .finally(removeFolder);
      const stop = async (): Promise<void> => {
        await child.stop();
        await ended;
      };
      return { ended, stop };
    } catch (error) {
      await removeFolder();
      throw error;
    }
  }

  private chaincodeJson(packageId: string, { address, tls }: PeerConnection): string {
    return JSON.stringify({
      chaincode_id: packageId,
      peer_address: address,
      client_cert: tls?.clientCert ?? '',
      client_key: tls?.clientKey ?? '',
      root_cert: tls?.rootCert ?? '',
      mspid: this.host.mspId,
    });
  }

  private execute(command: Command, args: string[], signal: AbortSignal): Promise<Exit> {
    return Child.run(this.programOf(command), args, this.childOptions(command), signal);
  }

  private childOptions(command: Command, fields?: { chaincode: string }): ChildOptions {
    const logger = this.host.logger.with({ builder: this.name, command, ...fields });
    return { env: this.env, logger };
  }
}
