import { mkdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { Logger } from '../../../runtime/logging/logger.js';
import { Child } from '../launch/child.js';
import type { ChildOptions } from '../launch/child.js';
import type { ChaincodeProcess, PeerConnection } from '../launch/launcher.js';
import { shimEnvironment } from '../launch/shim-environment.js';
import type { ShimIdentity } from '../launch/shim-environment.js';
import type { Language } from '../platform.js';
import type { Account } from './account.js';
import { buildEnvironment, hasWritableHome, isOnPath, runEnvironment } from './environment.js';
import type { Environment } from './environment.js';
import { golangRecipe } from './golang.js';
import { javaRecipe } from './java.js';
import { nodeRecipe, serverNameFlags } from './node.js';
import { BuildQueue } from './queue.js';
import type { Step, Toolchain } from './recipe.js';
import type { Program, Workspace } from './workspace.js';

const TOOLCHAINS: Record<Language, Toolchain> = {
  node: nodeRecipe,
  golang: golangRecipe,
  java: javaRecipe,
};

export interface Sources {
  readonly language: Language;
  /** Go's import path of the main package; empty for the top of the module. */
  readonly path: string;
  /** Fills an empty folder as code.tar.gz would, with the project in `src`. */
  copyTo(folder: string): Promise<void>;
}

export interface NativeHost extends Omit<ShimIdentity, 'packageId'> {
  readonly workspace: Workspace;
  readonly account: Account | undefined;
  /** The peer's environment, of which builds and chaincode see little. */
  readonly env: Environment;
  readonly propagateEnvironment: readonly string[];
  readonly logger: Logger;
}

/** Builds sources with the host's toolchains and runs the result, each under a name of the caller's. */
export class NativeBuilder {
  private readonly queue = new BuildQueue();

  constructor(private readonly host: NativeHost) {}

  /** The build that was kept under `name`, if it still suits this host. */
  async find(name: string): Promise<Program | undefined> {
    const program = await this.host.workspace.find(name);
    return program && program.target === this.targetOf(program.language) ? program : undefined;
  }

  /** Keeps the build under `name`. A failure quotes the toolchain, and keeps nothing. */
  build(name: string, sources: Sources, signal: AbortSignal): Promise<Program> {
    return this.queue.run(() => this.make(name, sources, signal), signal);
  }

  private async make(name: string, sources: Sources, signal: AbortSignal): Promise<Program> {
    const { workspace } = this.host;
    const { language, path } = sources;
    const scratch = await workspace.scratch();
    try {
      const [input, output, temporary] = await privateFolders(scratch, 'in', 'out', 'tmp');
      await sources.copyTo(input);
      const env = { ...(await this.buildEnvironment()), TMPDIR: temporary };
      const has = (program: string): Promise<boolean> => isOnPath(program, env);
      const project = { input, output, path, has };
      const { steps, start } = await TOOLCHAINS[language](project);
      await workspace.handOver(input, output, temporary);
      for (const step of steps) await this.perform(name, step, env, signal);
      return await workspace.keep(name, {
        language,
        target: this.targetOf(language),
        start,
        output,
      });
    } finally {
      await workspace.discard(scratch);
    }
  }

  /** Starts a build, which then registers with the peer as `packageId`. */
  async run(packageId: string, program: Program, peer: PeerConnection): Promise<ChaincodeProcess> {
    const { workspace } = this.host;
    const scratch = await workspace.scratch();
    try {
      const env = await this.prepareLaunch(packageId, peer, scratch);
      const [command, ...args] = program.start;
      const flags = program.language === 'node' ? serverNameFlags(peer) : [];
      const options = this.childOptions(packageId, program.output, env);
      const child = new Child(command, [...args, peer.address, ...flags], options);
      const ended = child.exited
        .then(({ description }) => description)
        .finally(() => workspace.discard(scratch));
      const stop = async (): Promise<void> => {
        await child.stop();
        await ended;
      };
      return { ended, stop };
    } catch (error) {
      await workspace.discard(scratch);
      throw error;
    }
  }

  /** Gives one launch its TLS files and a home, and returns its whole environment. */
  private async prepareLaunch(
    packageId: string,
    peer: PeerConnection,
    scratch: string,
  ): Promise<Record<string, string>> {
    const { workspace, env, propagateEnvironment } = this.host;
    const [tls, home] = await privateFolders(scratch, 'tls', 'home');
    const { variables, files } = shimEnvironment({ ...this.host, packageId }, peer, tls);
    for (const { name, content } of files) {
      await writeFile(join(tls, name), content, { mode: 0o600 });
    }
    await workspace.handOver(tls, home);
    return { HOME: home, TMPDIR: home, ...runEnvironment(env, propagateEnvironment), ...variables };
  }

  private async buildEnvironment(): Promise<Record<string, string>> {
    const { workspace, account, env, propagateEnvironment } = this.host;
    const sharesHome = account === undefined && (await hasWritableHome(env));
    const home = sharesHome ? undefined : await workspace.home();
    return buildEnvironment(env, propagateEnvironment, home);
  }

  private async perform(
    name: string,
    { command: [program, ...args], cwd, env, failure }: Step,
    common: Record<string, string>,
    signal: AbortSignal,
  ): Promise<void> {
    const options = this.childOptions(name, cwd, { ...common, ...env });
    options.logger.debug(`Running ${[program, ...args].join(' ')}`);
    const { status, description } = await Child.run(program, args, options, signal);
    if (status === 0) return;
    const verb = args.find((arg) => !arg.startsWith('-'));
    throw new Error(`${failure ?? `${program} ${verb} failed`}: ${description}`);
  }

  private childOptions(chaincode: string, cwd: string, env: Record<string, string>): ChildOptions {
    const logger = this.host.logger.with({ chaincode });
    return { cwd, env, logger, user: this.host.account, quotesOutput: true, endsGroup: true };
  }

  /** Only its owner can run a build, and a compiled addon suits one major version of Node. */
  private targetOf(language: Language): string {
    const runtime = language === 'node' ? `node-abi${process.versions.modules}` : language;
    const uid = this.host.account?.uid ?? process.geteuid?.();
    return `${runtime} ${process.platform}-${process.arch} uid${uid}`;
  }
}

async function privateFolders<Names extends string[]>(
  parent: string,
  ...names: Names
): Promise<{ [Index in keyof Names]: string }> {
  const folders = names.map((name) => join(parent, name));
  for (const folder of folders) await mkdir(folder, { mode: 0o700 });
  return folders as { [Index in keyof Names]: string };
}
