import { readdir, rename } from 'node:fs/promises';
import { delimiter, join } from 'node:path';
import { exists, requireProgram } from './recipe.js';
import type { Command, Project, Recipe } from './recipe.js';

const JAR = 'chaincode.jar';
const ROUTER = 'org.hyperledger.fabric.contract.ContractRouter';

interface BuildTool {
  readonly files: readonly string[];
  readonly wrapper: string;
  readonly program: string;
  readonly args: readonly string[];
  /** Where it leaves the jar. */
  readonly folder: string;
  /** The setting that names the jar. */
  readonly naming: string;
}

const TOOLS: readonly BuildTool[] = [
  {
    files: ['build.gradle', 'build.gradle.kts'],
    wrapper: 'gradlew',
    program: 'gradle',
    args: ['--no-daemon', '--console=plain', '--quiet', 'shadowJar'],
    folder: 'build/libs',
    naming: "shadowJar's archiveFileName",
  },
  {
    files: ['pom.xml'],
    wrapper: 'mvnw',
    program: 'mvn',
    args: ['--batch-mode', '--quiet', '-Dmaven.test.skip=true', 'package'],
    folder: 'target',
    naming: 'finalName',
  },
];

/** Builds one jar with Gradle or Maven, or takes the jars of a package that came built. */
export async function javaRecipe(project: Project): Promise<Recipe> {
  await requireProgram(project, 'java');
  const found = await buildsIn([project.input, join(project.input, 'src')]);
  for (const { tool, cwd } of found) {
    // A wrapper often loses its permission to run on its way into a package.
    if (await exists(join(cwd, tool.wrapper))) {
      return recipeOf(tool, ['/bin/sh', `./${tool.wrapper}`], cwd, project.output);
    }
    if (await project.has(tool.program)) return recipeOf(tool, [tool.program], cwd, project.output);
  }
  for (const { tool } of found) await requireProgram(project, tool.program);
  return prebuilt(project);
}

async function buildsIn(folders: string[]): Promise<{ tool: BuildTool; cwd: string }[]> {
  const found = [];
  for (const cwd of folders) {
    const names: string[] = (await exists(cwd)) ? await readdir(cwd) : [];
    const tools = TOOLS.filter(({ files }) => files.some((file) => names.includes(file)));
    found.push(...tools.map((tool) => ({ tool, cwd })));
  }
  return found;
}

function recipeOf(tool: BuildTool, program: Command, cwd: string, output: string): Recipe {
  const jar = `${tool.folder}/${JAR}`;
  const failure = `the build must make ${jar}, with its dependencies inside: set ${tool.naming}`;
  return {
    steps: [
      { command: [...program, ...tool.args], cwd },
      { command: ['mv', jar, output], cwd, failure },
    ],
    start: ['java', '-jar', JAR, '--peerAddress'],
  };
}

async function prebuilt({ input, output }: Project): Promise<Recipe> {
  const names = await readdir(input, { recursive: true });
  const jars = names.filter((name) => name.endsWith('.jar')).sort();
  if (jars.length === 0) {
    throw new Error('there is no build.gradle, build.gradle.kts, pom.xml or jar in the sources');
  }
  for (const name of await readdir(input)) await rename(join(input, name), join(output, name));
  const paths = jars.map((jar) => `./${jar}`).join(delimiter);
  const main = jars.length === 1 ? ['-jar', paths] : ['-cp', paths, ROUTER];
  return { steps: [], start: ['java', ...main, '--peerAddress'] };
}
