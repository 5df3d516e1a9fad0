// Makes a clone runnable: installs the locked dependencies and builds, each only if out of date.
// It may import nothing but Node's own modules.
import { unlessCurrent, run } from './steps.js';

unlessCurrent('node_modules/.ledgerd-stamp', ['package-lock.json'], () => {
  console.error('Installing dependencies...');
  // Every native module ships prebuilt, so no install script is needed, and no compiler.
  const flags = [
    '--ignore-scripts',
    '--include=dev',
    '--no-audit',
    '--no-fund',
    '--loglevel=error',
  ];
  run(process.env.npm_execpath, 'ci', ...flags);
});
await import('./build.js');
