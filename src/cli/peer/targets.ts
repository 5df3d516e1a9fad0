import { resolve } from 'node:path';
import { loadCertificates } from '../../runtime/tls.js';
import { isMapping, readYamlFile } from '../../runtime/yaml.js';
import { type FlagValues, list, text } from './flags.js';

export const PEER_FLAGS = {
  peerAddresses: list("A peer's host:port; repeat it for each peer"),
  tlsRootCertFiles: list("PEM file of that peer's TLS CA; one for each address, in the same order"),
  connectionProfile: text('YAML or JSON file that names the peers'),
};

export const TARGET_PEER_FLAG = { targetPeer: text('Which peer of the connection profile to ask') };

export type PeerChoice = Partial<
  FlagValues<typeof PEER_FLAGS & typeof TARGET_PEER_FLAG> &
    Record<'channelID' | 'peerAddress' | 'tlsRootCertFile', string>
>;

export interface PeerTarget {
  readonly address: string;
  /** Reads the peer's TLS CAs. */
  roots(): Buffer[];
  readonly serverName?: string | undefined;
}

interface Circumstances {
  readonly tls: boolean;
  readonly cwd: string;
  readonly warn: (message: string) => void;
}

/** The peers that the flags name, if they name any. */
export function choosePeers(choice: PeerChoice, { tls, cwd, warn }: Circumstances): PeerTarget[] {
  const { connectionProfile, channelID, peerAddress, tlsRootCertFile } = choice;
  if (peerAddress) return [{ address: peerAddress, roots: () => rootsIn(tlsRootCertFile, cwd) }];
  if (connectionProfile) {
    const peers = profilePeers(resolve(cwd, connectionProfile), choice, { cwd, warn });
    if (peers) return peers;
    warn(`--connectionProfile has no effect: it lists no channels.${channelID}.peers`);
  }
  const addresses = choice.peerAddresses ?? [];
  const files = choice.tlsRootCertFiles ?? [];
  if (tls && addresses.length > 0 && files.length !== addresses.length) {
    const lack = files.length === 0 ? 'tls root cert file must be set: ' : '';
    throw new Error(
      `${lack}number of peer addresses (${addresses.length}) does not match the number of TLS root cert ` +
        `files (${files.length}): give --tlsRootCertFiles once for each --peerAddresses`,
    );
  }
  return addresses.map((address, index) => ({
    address,
    roots: () => loadCertificates([resolve(cwd, files[index] ?? '')], '--tlsRootCertFiles'),
  }));
}

/** The CAs of `--tlsRootCertFile`, which the commands for snapshots take. */
export function rootsIn(file: string | undefined, cwd: string): Buffer[] {
  if (file) return loadCertificates([resolve(cwd, file)], '--tlsRootCertFile');
  throw new Error(
    "the required parameter 'tlsRootCertFile' is empty. Rerun the command with --tlsRootCertFile flag",
  );
}

/** Undefined if the profile is silent on the channel, as those of Fabric's test network are. */
function profilePeers(
  file: string,
  { channelID, targetPeer }: PeerChoice,
  { cwd, warn }: Omit<Circumstances, 'tls'>,
): PeerTarget[] | undefined {
  const profile = readYamlFile(file, { warn });
  if (targetPeer) return [profilePeer(profile, targetPeer, cwd)];
  if (!channelID)
    throw new Error(
      '--targetPeer must be specified for channel-less operation using connection profile',
    );
  const members = at(profile, 'channels', channelID, 'peers');
  const names = Object.keys(isMapping(members) ? members : {});
  if (names.length === 0) return undefined;
  const endorsers = names.filter((name) => at(members, name, 'endorsingPeer') === true);
  if (endorsers.length === 0)
    throw new Error(
      `${file} has no peer with endorsingPeer: true under channels.${channelID}.peers`,
    );
  return endorsers.map((name) => profilePeer(profile, name, cwd));
}

function profilePeer(profile: unknown, name: string, cwd: string): PeerTarget {
  const textAt = (...path: string[]): string | undefined => {
    const value = at(profile, 'peers', name, ...path);
    return typeof value === 'string' && value !== '' ? value : undefined;
  };
  const url = textAt('url');
  if (!url)
    throw new Error(
      `peer '${name}' doesn't have associated peer config: peers.${name}.url is missing`,
    );
  const [path, pem] = [textAt('tlsCACerts', 'path'), textAt('tlsCACerts', 'pem')];
  return {
    address: url.replace(/^grpcs?:\/\//, ''),
    serverName: textAt('grpcOptions', 'ssl-target-name-override'),
    roots(): Buffer[] {
      if (path) return loadCertificates([resolve(cwd, path)], `peers.${name}.tlsCACerts.path`);
      if (pem) return [Buffer.from(pem)];
      throw new Error(
        `tls root cert file must be set: peers.${name}.tlsCACerts has no path or pem`,
      );
    },
  };
}

function at(value: unknown, ...path: string[]): unknown {
  return path.reduce(
    (parent, key) => (isMapping(parent) && Object.hasOwn(parent, key) ? parent[key] : undefined),
    value,
  );
}
