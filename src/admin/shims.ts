import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const SHIM_NAMES = [
  'peer',
  'orderer',
  'osnadmin',
  'cryptogen',
  'configtxgen',
  'configtxlator',
  'discover',
  'ledgerutil',
  'fabric-ca-server',
  'fabric-ca-client',
] as const;
const PROGRAM = fileURLToPath(new URL('../../bin/ledgerd.js', import.meta.url));
const HEADING = '#!/bin/sh\n# Written by "ledgerd shims".\n';

/** Writes one executable for each of Fabric's commands into `folder`, and returns their names. */
export async function writeShims(folder: string): Promise<readonly string[]> {
  await mkdir(folder, { recursive: true });
  for (const tool of SHIM_NAMES) await refuseToReplace(join(folder, tool));
  for (const tool of SHIM_NAMES) {
    // With `exec`, signals reach the node itself and not a shell in front of it.
    const command = `exec ${quote(process.execPath)} ${quote(PROGRAM)} ${tool} "$@"\n`;
    await writeFile(join(folder, tool), HEADING + command, { mode: 0o755 });
  }
  return SHIM_NAMES;
}

async function refuseToReplace(path: string): Promise<void> {
  const present = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  if (present && present.toString('utf8', 0, HEADING.length) !== HEADING) {
    throw new Error(`${path} exists and is not a ledgerd shim. Move it, or name another folder.`);
  }
}

function quote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
