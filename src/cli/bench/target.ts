// Which network `ledgerd bench` calls, and as whom: from flags, or from a development network's file.
import { existsSync } from 'node:fs';
import { resolve } from 'node:path';
import type { BenchTarget } from '../../admin/bench/run.js';
import type { Connection } from '../../devnet/connection.js';
import { loadLocalMsp } from '../../msp/local.js';
import { readTextFile } from '../../runtime/files.js';
import { type ClientTls, loadCertificates, loadKeyPair } from '../../runtime/tls.js';
import { textFlag } from '../parser.js';

const DEV_CONNECTION = '.ledgerd/connection.json';

export const TARGET_FLAGS = {
  connection: textFlag(`A file that "ledgerd dev" wrote; without --peer, ${DEV_CONNECTION}`),
  peer: textFlag('The host:port of a peer that serves the Gateway'),
  cafile: textFlag("The CA of the peer's TLS certificate; without one, plain text is used"),
  serverName: textFlag("The name to expect in the peer's certificate"),
  certfile: { ...textFlag('A client certificate, for mutual TLS'), implies: 'keyfile' },
  keyfile: { ...textFlag("That certificate's private key"), implies: 'certfile' },
  mspID: textFlag("The MSP ID of the caller's organisation"),
  mspDir: textFlag("The caller's MSP folder"),
  channel: textFlag('The channel'),
  chaincode: textFlag("The chaincode's name"),
};

type TargetFlags = { readonly [Name in keyof typeof TARGET_FLAGS]?: string | undefined };

export function readTarget(flags: TargetFlags, cwd: string): BenchTarget {
  const file = flags.connection ?? (flags.peer === undefined ? DEV_CONNECTION : undefined);
  const saved = file === undefined ? {} : readConnection(resolve(cwd, file));
  const needed = (name: keyof TargetFlags): string => {
    const value = flags[name] ?? saved[name];
    if (typeof value === 'string' && value !== '') return value;
    throw new Error(`--${name} is needed${file ? `, since ${file} does not give it` : ''}`);
  };
  const cafile = (flags.cafile ?? saved.cafile) === undefined ? undefined : needed('cafile');
  return {
    channelId: needed('channel'),
    chaincodeName: needed('chaincode'),
    peer: { address: needed('peer'), tls: readTls({ ...flags, cafile }, cwd) },
    signer: loadLocalMsp({ mspId: needed('mspID'), dir: resolve(cwd, needed('mspDir')) }).signer,
  };
}

function readConnection(path: string): Partial<Record<keyof TargetFlags, unknown>> {
  if (!existsSync(path)) {
    throw new Error(
      `there is no ${path}: start a network with "ledgerd dev", or name one with --peer, ` +
        '--cafile, --mspID, --mspDir, --channel and --chaincode',
    );
  }
  const text = readTextFile(path, '--connection');
  try {
    const { peer, user, channel, chaincode } = JSON.parse(text) as Connection;
    const identity = { mspID: user.mspId, mspDir: user.msp };
    return { peer: peer.address, cafile: peer.tlsRootCert, ...identity, channel, chaincode };
  } catch (cause) {
    throw new Error(`${path} is not a connection file as "ledgerd dev" writes it`, { cause });
  }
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
