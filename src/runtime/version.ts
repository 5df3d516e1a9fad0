import { readFileSync } from 'node:fs';

const manifest = new URL('../../package.json', import.meta.url);

const VERSION = (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version;

/** The Fabric release whose behaviour ledgerd follows. Scripts and dashboards compare against it. */
export const FABRIC_VERSION = 'v3.1.5';

/** Likewise for Fabric CA, which is released apart. */
export const FABRIC_CA_VERSION = 'v1.5.21';

/** Stands where Fabric gives its commit. */
export const BUILD = `ledgerd-${VERSION}`;

/** What `<program> version` prints. Scripts read the `Version:` line to learn Fabric's version. */
export function versionText(program: string, release = FABRIC_VERSION): string {
  return [
    `${program}:`,
    ` Version: ${release}`,
    ` Commit SHA: ${BUILD}`,
    ` Node.js version: ${process.version}`,
    ` OS/Arch: ${process.platform}/${process.arch === 'x64' ? 'amd64' : process.arch}`,
  ].join('\n');
}
