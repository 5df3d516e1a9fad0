// Compiles pkcs11js, the addon behind the PKCS11 provider, which an install without scripts or
// without a compiler leaves out. npm runs it, as `npm run setup:hsm`.
import { spawnSync } from 'node:child_process';
import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';

const require = createRequire(import.meta.url);

if (!succeeds(() => require('pkcs11js'))) compile();

function compile() {
  if (!succeeds(() => require.resolve('pkcs11js'))) {
    console.error(
      'pkcs11js is not installed, since npm drops an optional package that does not compile: ' +
        'install a C++ compiler, make and Python, and then install ledgerd again',
    );
    process.exit(1);
  }
  // Headers that came with Node save a download.
  const prefix = join(dirname(process.execPath), '..');
  const headers = existsSync(join(prefix, 'include/node/node_api.h')) ? ['--nodedir', prefix] : [];
  const { status } = spawnSync('node-gyp', ['rebuild', '--loglevel=error', ...headers], {
    cwd: dirname(require.resolve('pkcs11js')),
    stdio: [0, 2, 2],
    shell: process.platform === 'win32',
  });
  process.exit(status ?? 1);
}

function succeeds(step) {
  try {
    step();
    return true;
  } catch {
    return false;
  }
}
