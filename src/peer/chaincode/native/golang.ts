import { join } from 'node:path';
import { exists, requireProgram } from './recipe.js';
import type { Project, Recipe, Step } from './recipe.js';

/**
 * With `-buildmode=exe`, a package that is not `main` is an error and not an archive. `-trimpath`
 * lets Go's cache serve builds in other folders. A repository or workspace above is not the project's.
 */
const BUILD = ['build', '-buildmode=exe', '-trimpath', '-buildvcs=false'];

/** Builds a module at the top of the sources, a module at `path`, or else `path` in a GOPATH. */
export async function golangRecipe(project: Project): Promise<Recipe> {
  const { input, output, path } = project;
  await requireProgram(project, 'go');
  const source = join(input, 'src');
  const build = (cwd: string, env: Record<string, string>, ...args: string[]): Step => ({
    command: ['go', ...BUILD, '-o', join(output, 'chaincode'), ...args],
    cwd,
    env: { ...env, GOWORK: 'off' },
  });
  const inModule = async (root: string, target: string): Promise<Step | undefined> => {
    if (!(await exists(join(root, 'go.mod')))) return undefined;
    const mode = (await exists(join(root, 'vendor'))) ? 'vendor' : 'readonly';
    return build(root, { GO111MODULE: 'on' }, `-mod=${mode}`, target);
  };
  const step =
    (await inModule(source, path || '.')) ??
    (await inModule(join(source, path), '.')) ??
    build(input, { GO111MODULE: 'off', GOPATH: input }, path || './src');
  return { steps: [step], start: ['./chaincode', '-peer.address'] };
}
