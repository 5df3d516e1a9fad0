import { readdir } from 'node:fs/promises';
import { dirname, join, sep } from 'node:path';
import type { ChaincodeProcess } from '../../peer/chaincode/launch/launcher.js';
import { shimEnvironment } from '../../peer/chaincode/launch/shim-environment.js';
import { NativeBuilder, type NativeHost } from '../../peer/chaincode/native/builder.js';
import type { Environment } from '../../peer/chaincode/native/environment.js';
import { type Program, Workspace } from '../../peer/chaincode/native/workspace.js';
import type { Logger } from '../../runtime/logging/logger.js';
import { NodeBuilder } from './node-build.js';
import type { Project } from './project.js';
import { digestOf, type Files, writeFiles } from './sources.js';
import { startThread } from './thread.js';

const QUIET = { level: 'WARNING', shim: 'WARNING', format: '' };
/** Where, in the workspace, a copy of the sources lies while it is built and while it runs. */
const COPY = /^(?:work\/\w+\/(?:in\/src|out)|builds\/code-\w+\/bld)/;

export interface Launch {
  /** What the shim registers as, at `address`. */
  readonly id: string;
  readonly address: string;
  readonly mspId: string;
  readonly logger: Logger;
}

/** One build, which every peer runs a copy of. */
export interface Build {
  /** What it needs kept. */
  readonly programs: readonly Program[];
  start(launch: Launch): Promise<ChaincodeProcess>;
}

/** One contract's builds. They are named by their sources' digest, so a restart finds the last. */
export class Builds {
  private readonly host: NativeHost;
  private readonly native: NativeBuilder;
  private readonly node: NodeBuilder;

  constructor(
    private readonly project: Project,
    private readonly folder: string,
    env: Environment,
    logger: Logger,
  ) {
    const workspace = new Workspace(folder, undefined, logger);
    const shim = { mspId: '', logging: QUIET };
    this.host = { ...shim, workspace, account: undefined, env, propagateEnvironment: [], logger };
    this.native = new NativeBuilder(this.host);
    this.node = new NodeBuilder(project.root, this.host, this.native);
  }

  async build(files: Files, isFirst: boolean, signal: AbortSignal): Promise<Build> {
    const { language, prefix } = this.project;
    if (language === 'node') return this.buildNode(files, isFirst, signal);
    const name = `code-${digestOf(files, prefix)}`;
    const copyTo = (input: string): Promise<void> => writeFiles(files, join(input, 'src'));
    const sources = { language, path: prefix && `./${prefix}`, copyTo };
    const program =
      (await this.native.find(name)) ?? (await this.native.build(name, sources, signal));
    return { programs: [program], start: (launch) => this.startProcess(program, launch) };
  }

  /** Removes every other build. None may be under way. */
  async keepOnly(builds: readonly Build[]): Promise<void> {
    const kept = builds.flatMap(({ programs }) => programs.map(({ output }) => dirname(output)));
    if (kept[0] === undefined) return;
    const parent = dirname(kept[0]);
    const all = (await readdir(parent).catch(() => [])).map((name) => join(parent, name));
    for (const folder of all) if (!kept.includes(folder)) await this.host.workspace.discard(folder);
  }

  /** Has what a compiler or a stack trace says of a copy point to the developer's own file. */
  localize(text: string): string {
    const [head, ...rest] = text.split(this.folder + sep);
    const restore = (part: string): string =>
      COPY.test(part) ? part.replace(COPY, () => this.project.root) : this.folder + sep + part;
    return head + rest.map(restore).join('');
  }

  private async buildNode(files: Files, isFirst: boolean, signal: AbortSignal): Promise<Build> {
    const { program, installed, startsItself } = await this.node.build(files, isFirst, signal);
    const start = async (launch: Launch): Promise<ChaincodeProcess> => {
      if (startsItself) return this.startProcess(program, launch);
      const { id, address, mspId, logger } = launch;
      const identity = { packageId: id, mspId, logging: QUIET };
      const { variables } = shimEnvironment(identity, { address, tls: undefined }, '');
      return startThread(program.output, address, variables, logger);
    };
    return { programs: installed ? [program, installed] : [program], start };
  }

  private startProcess(program: Program, launch: Launch): Promise<ChaincodeProcess> {
    const { id, address, mspId, logger } = launch;
    const builder = new NativeBuilder({ ...this.host, mspId, logger });
    return builder.run(id, program, { address, tls: undefined });
  }
}
