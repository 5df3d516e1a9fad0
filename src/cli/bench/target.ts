// Which network a client command calls, and as whom: from flags, or from a development network's file.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { BenchTarget } from '../../admin/bench/run.js';
import type { PeerAccess } from '../../admin/peer/connection.js';
import type { Connection } from '../../devnet/connection.js';
import { loadFolderSigner } from '../../msp/folder-signer.js';
import { readTextFile } from '../../runtime/files.js';
import { type ClientTls, loadCertificates, loadKeyPair } from '../../runtime/tls.js';
import { textFlag } from '../parser.js';

const DEV_CONNECTION = '.ledgerd/connection.json';

export const ACCESS_FLAGS = {
  connection: textFlag(`A file that "ledgerd dev" wrote; without --peer, ${DEV_CONNECTION}`),
  peer: textFlag('The host:port of a peer that serves the Gateway'),
  cafile: textFlag("The CA of the peer's TLS certificate; without one, plain text is used"),
  serverName: textFlag("The name to expect in the peer's certificate"),
  certfile: { ...textFlag('A client certificate, for mutual TLS'), implies: 'keyfile' },
  keyfile: { ...textFlag("That certificate's private key"), implies: 'certfile' },
  mspID: textFlag("The MSP ID of the caller's organisation"),
  mspDir: textFlag("The caller's MSP folder"),
};

export const TARGET_FLAGS = {
  ...ACCESS_FLAGS,
  channel: textFlag('The channel'),
  chaincode: textFlag("The chaincode's name"),
};

type TargetFlags = { readonly [Name in keyof typeof TARGET_FLAGS]?: string | undefined };
type Saved = Partial<Record<keyof TargetFlags, unknown>>;

export function readTarget(flags: TargetFlags, cwd: string): BenchTarget {
  const { needed } = choices(flags, cwd);
  const names = { channelId: needed('channel'), chaincodeName: needed('chaincode') };
  return { ...names, ...readAccess(flags, cwd) };
}

export function readAccess(flags: TargetFlags, cwd: string): PeerAccess {
  const { given, needed } = choices(flags, cwd);
  const cafile = given('cafile') === undefined ? undefined : needed('cafile');
  const peer = { address: needed('peer'), tls: readTls({ ...flags, cafile }, cwd) };
  const mspId = needed('mspID');
  return { peer, signer: loadFolderSigner(resolve(cwd, needed('mspDir')), mspId) };
}

/** A flag's value is its own, or else the connection file's. */
function choices(
  flags: TargetFlags,
  cwd: string,
): { given: (name: keyof TargetFlags) => unknown; needed: (name: keyof TargetFlags) => string } {
  const file = flags.connection ?? (flags.peer === undefined ? DEV_CONNECTION : undefined);
  const saved: Saved = file === undefined ? {} : readConnection(resolve(cwd, file), savedFlags);
  const given = (name: keyof TargetFlags): unknown => flags[name] ?? saved[name];
  const needed = (name: keyof TargetFlags): string => {
    const value = given(name);
    if (typeof value === 'string' && value !== '') return value;
    throw new Error(`--${name} is needed${file ? `, since ${file} does not give it` : ''}`);
  };
  return { given, needed };
}

/** `take` may throw for a file of another shape. */
export function readConnection<T>(path: string, take: (connection: Connection) => T): T {
  if (!existsSync(path)) {
    throw new Error(
      `there is no ${path}: start a network with "ledgerd dev", or name one with --peer, ` +
        '--cafile, --mspID, --mspDir, --channel and --chaincode',
    );
  }
  const text = readTextFile(path, '--connection');
  try {
    return take(JSON.parse(text) as Connection);
  } catch (cause) {
    throw new Error(`${path} is not a connection file as "ledgerd dev" writes it`, { cause });
  }
}

function savedFlags({ peer, user, channel, chaincode }: Connection): Saved {
  const identity = { mspID: user.mspId, mspDir: user.msp };
  return { peer: peer.address, cafile: peer.tlsRootCert, ...identity, channel, chaincode };
}

function readTls(flags: TargetFlags, cwd: string): ClientTls | undefined {
  const { cafile, certfile, keyfile, serverName } = flags;
  if (cafile === undefined) {
    if (certfile ?? serverName) throw new Error('--certfile and --serverName need --cafile');
    return undefined;
  }
  const tls = { roots: loadCertificates([resolve(cwd, cafile)], '--cafile'), serverName };
  if (certfile === undefined || keyfile === undefined) return tls;
  const keyPair = loadKeyPair(
    { path: resolve(cwd, certfile), setting: '--certfile' },
    { path: resolve(cwd, keyfile), setting: '--keyfile' },
  );
  return { ...tls, keyPair };
}
