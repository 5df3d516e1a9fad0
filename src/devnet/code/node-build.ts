// The native builder installs dependencies with every build, which a save cannot wait for. Here it
// installs them only if the project lacks some, and once for each package.json.
import { appendFile, writeFile } from 'node:fs/promises';
import { join, resolve, sep } from 'node:path';
import { Child } from '../../peer/chaincode/launch/child.js';
import type { NativeBuilder, NativeHost } from '../../peer/chaincode/native/builder.js';
import { runEnvironment } from '../../peer/chaincode/native/environment.js';
import { type Command, exists } from '../../peer/chaincode/native/recipe.js';
import type { Program } from '../../peer/chaincode/native/workspace.js';
import {
  lacksAny,
  linkPackages,
  type Packages,
  packagesOf,
  packagesSeenFrom,
  withOwnPackages,
} from './node-modules.js';
import {
  dependenciesOf,
  isCompiled,
  isTypeScriptFile,
  mainIn,
  type NodeProject,
  readNodeProject,
} from './node-project.js';
import { digestOf, type Files, filterFiles, writeFiles } from './sources.js';

const INSTALL_FILE = /^(?:package(?:-lock)?\.json|npm-shrinkwrap\.json|\.npmrc)$/;
const TSCONFIG = /^tsconfig[^/]*\.json$/;
const PATH_UPWARDS = /"(\.\.\/[^"\\]*)"/g;
const EXTENDS = /"extends"\s*:\s*(?:"[^"]*"|\[[^\]]*\])/;
/** As a shell says it. */
const NO_TSC = /\btsc: (?:command )?not found/;
const NPM = ['--prefix=.', '--silent', '--no-update-notifier'];
const COMPILERS: Record<'script' | 'tsc', Command> = {
  script: ['npm', 'run', 'build', ...NPM],
  tsc: [process.execPath, 'node_modules/typescript/bin/tsc', '--project', '.'],
};

export interface NodeBuild {
  readonly program: Program;
  /** The installation that the program's links lead to, if it is not the developer's. */
  readonly installed: Program | undefined;
  readonly startsItself: boolean;
}

export class NodeBuilder {
  constructor(
    private readonly root: string,
    private readonly host: NativeHost,
    private readonly native: NativeBuilder,
  ) {}

  /** With `trustsOutput`, what the developer has compiled is taken unless it is out of date. */
  async build(files: Files, trustsOutput: boolean, signal: AbortSignal): Promise<NodeBuild> {
    const project = readNodeProject(files);
    const compiler = trustsOutput && this.isBuilt(project, files) ? undefined : project.compiler;
    const seen = await packagesSeenFrom(this.root);
    const installed = lacksAny(seen, dependenciesOf(project, compiler !== undefined))
      ? await this.install(project, signal)
      : undefined;
    const added = installed ? await packagesOf(installed.output) : [];
    const packages = withOwnPackages(new Map([...seen, ...added]));
    const sources = compiler ? project.inputs : files;
    const name = `code-${digestOf(sources, JSON.stringify([this.root, ...packages]))}`;
    const program =
      (await this.host.workspace.find(name)) ??
      (await this.assemble(name, { ...project, compiler, inputs: sources }, packages, signal));
    return { program, installed, startsItself: project.startsItself };
  }

  /** The files of an installed package have the times of their unpacking. */
  private isBuilt(project: NodeProject, files: Files): boolean {
    const isInstalled = this.root.split(sep).includes('node_modules');
    return isInstalled ? mainIn(files, project.main) !== undefined : isCompiled(project, files);
  }

  private async install(project: NodeProject, signal: AbortSignal): Promise<Program> {
    const files = filterFiles(project.inputs, (name) => INSTALL_FILE.test(name));
    const name = `packages-${digestOf(files, project.compiler)}`;
    const copyTo = async (input: string): Promise<void> => {
      const folder = join(input, 'src');
      await writeFiles(files, folder);
      // The project's own scripts would look for its sources.
      const manifest = { ...project.manifest, scripts: { start: 'true' } };
      await writeFile(join(folder, 'package.json'), JSON.stringify(manifest));
      if (project.compiler) await appendFile(join(folder, '.npmrc'), '\ninclude=dev\n');
    };
    const kept = await this.native.find(name);
    return kept ?? this.native.build(name, { language: 'node', path: '', copyTo }, signal);
  }

  private async assemble(
    name: string,
    project: NodeProject,
    packages: Packages,
    signal: AbortSignal,
  ): Promise<Program> {
    const { workspace } = this.host;
    if (project.compiler === 'tsc' && !packages.has('typescript')) throw this.noCompiler();
    const scratch = await workspace.scratch();
    try {
      const output = join(scratch, 'out');
      await writeFiles(this.relocated(project.inputs), output);
      await linkPackages(packages, output);
      if (project.compiler) await this.compile(COMPILERS[project.compiler], output, signal);
      await checkMain(project, output);
      const start: Command = ['npm', 'start', ...NPM, '--', '--peer.address'];
      return await workspace.keep(name, { language: 'node', target: '', start, output });
    } finally {
      await workspace.discard(scratch);
    }
  }

  /** A tsconfig.json may extend one above the project, which is not above its copy. */
  private relocated(files: Files): Files {
    const absolute = (_: string, path: string): string => JSON.stringify(resolve(this.root, path));
    return new Map(
      [...files].map(([name, file]) => {
        if (!TSCONFIG.test(name)) return [name, file];
        const text = file.content.toString();
        const moved = text.replace(EXTENDS, (clause) => clause.replace(PATH_UPWARDS, absolute));
        return [name, { ...file, content: Buffer.from(moved) }];
      }),
    );
  }

  private async compile(command: Command, cwd: string, signal: AbortSignal): Promise<void> {
    const [program, ...args] = command;
    const { env: own, logger } = this.host;
    const env = runEnvironment(own, Object.keys(own));
    const options = { cwd, env, logger, quotesOutput: true, endsGroup: true };
    const { status, description } = await Child.run(program, args, options, signal);
    const step = program === 'npm' ? 'npm run build' : 'tsc';
    if (status === 0) return;
    throw NO_TSC.test(description)
      ? this.noCompiler()
      : new Error(`${step} failed: ${description}`);
  }

  private noCompiler(): Error {
    return new Error(
      `there is no TypeScript compiler: run "npm install --save-dev typescript" in ${this.root}`,
    );
  }
}

async function checkMain(project: NodeProject, output: string): Promise<void> {
  const { main, compiler, isTypeScript, startsItself } = project;
  if (!startsItself && isTypeScriptFile(main) && !Reflect.get(process.features, 'typescript')) {
    throw new Error(
      `the "main" of package.json is ${main}, which this Node cannot run: ` +
        'name the JavaScript that is compiled from it',
    );
  }
  const found = await Promise.all([main, `${main}.js`].map((it) => exists(join(output, it))));
  if (startsItself || found.includes(true)) return;
  const remedy = isTypeScript
    ? 'add a tsconfig.json or a build script that makes it'
    : 'correct it';
  const problem = compiler ? 'the build does not make it' : `there is no such file: ${remedy}`;
  throw new Error(`the "main" of package.json is ${main}, but ${problem}`);
}
