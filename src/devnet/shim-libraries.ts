// The Node shim's largest libraries, which the build has joined into one file with its bytecode.
// Finding and compiling their 300 modules is half of what starting a contract costs.
import { fileURLToPath } from 'node:url';

const inProject = (path: string): string =>
  fileURLToPath(new URL(`../../${path}`, import.meta.url));

/**
 * A script for a contract's thread, where `workerData` is the path of its package.json. The joined
 * libraries stand in together or not at all, since they hand each other their own classes. They do
 * not if the shim has other versions, if the project overrides any version, or if it names a package
 * that is joined in, such as google-protobuf, of whose classes it would get a second copy.
 */
export const USE_JOINED_LIBRARIES = `
try {
  const Module = require('node:module');
  const fromProject = Module.createRequire(workerData);
  const fromShim = Module.createRequire(fromProject.resolve('fabric-shim'));
  const { load } = require(${JSON.stringify(inProject('bin/load.js'))});
  const { versions, packages, modules } = load(${JSON.stringify(inProject('dist/program-shim/libraries.cjs'))});
  const project = JSON.parse(require('node:fs').readFileSync(workerData));
  const lists = ['dependencies', 'devDependencies', 'optionalDependencies', 'peerDependencies'];
  const isNamed = (name) => lists.some((list) => name in (project[list] ?? {}));
  const hasOwn = project.overrides || project.resolutions || project.pnpm || packages.some(isNamed);
  const fits = ([name, version]) => fromShim(name + '/package.json').version === version;
  if (!hasOwn && Object.entries(versions).every(fits)) {
    for (const [name, open] of Object.entries(modules)) {
      const filename = fromShim.resolve(name);
      const module = Object.assign(new Module(filename), { filename, loaded: true });
      fromShim.cache[filename] = Object.defineProperty(module, 'exports', { get: open });
    }
  }
} catch {
  // The shim loads its own, and reports whatever is wrong with the project.
}
`;
