import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';

/** Where the build leaves a module, named as below `src/`: `ca/idemix/tasks.js`. */
export function compiledModule(name: string): string {
  return fileURLToPath(new URL(`../../dist/${name}`, import.meta.url));
}

/**
 * Loads a module on demand for a caller that cannot wait. It may be a second copy of what the
 * caller imports, so only plain data may pass between the two: no error class, above all.
 */
export function requireCompiled(name: string): unknown {
  return createRequire(import.meta.url)(compiledModule(name));
}
