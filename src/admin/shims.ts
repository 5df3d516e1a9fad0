import { mkdir, readFile, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

export const SHIM_NAMES = [
  'peer',
  'orderer',
  'osnadmin',
  'cryptogen',
  'idemixgen',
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
  const tools: string[] = [];
  for (const tool of SHIM_NAMES) {
    const path = join(folder, tool);
    if (!(await isForeign(path))) tools.push(tool);
    // Another idemixgen may be kept beside the shims, for the curves that ours lacks.
    else if (tool !== 'idemixgen')
      throw new Error(`${path} exists and is not a ledgerd shim. Move it, or name another folder.`);
  }
  for (const tool of tools) {
    // With `exec`, signals reach the node itself and not a shell in front of it.
    const command = `exec ${quote(process.execPath)} ${quote(PROGRAM)} ${tool} "$@"\n`;
    await writeFile(join(folder, tool), HEADING + command, { mode: 0o755 });
  }
  return tools;
}

async function isForeign(path: string): Promise<boolean> {
  const present = await readFile(path).catch((error: NodeJS.ErrnoException) => {
    if (error.code !== 'ENOENT') throw error;
  });
  return present !== undefined && present.toString('utf8', 0, HEADING.length) !== HEADING;
}

function quote(word: string): string {
  return `'${word.replaceAll("'", `'\\''`)}'`;
}
