// Makes a clone runnable: installs the locked dependencies and builds, each only if out of date.
// It may import nothing but Node's own modules.
import { existsSync } from 'node:fs';
import { inProject, run, unlessCurrent } from './steps.js';

// npm's `prepare` passes this. It follows an install, whose result must stand; but `npm pack` and a
// global install from git call it without the compiler in place.
const keepsInstalled =
  process.argv.includes('--keep-installed') && existsSync(inProject('node_modules/typescript'));

if (!keepsInstalled) unlessCurrent('node_modules/.ledgerd-stamp', ['package-lock.json'], install);
await import('./build.js');

function install() {
  console.error('Installing dependencies...');
  // Every native module ships prebuilt, so no install script is needed, and no compiler.
  const flags = ['--ignore-scripts', '--include=dev', '--no-audit', '--no-fund'];
  // The npm that called this script hands its own flags down, as variables.
  const here = ['--global=false', '--location=project', '--dry-run=false', '--prefix', '.'];
  run(process.env.npm_execpath, 'ci', ...flags, ...here, '--loglevel=error');
}
