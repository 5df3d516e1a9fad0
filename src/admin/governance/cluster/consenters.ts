// Changes to a channel's consenters, under Raft or BFT.
import type { ChannelConfig } from '../../../channel/config.js';
import { BFT } from '../../../channel/orderer.js';
import type { Organization } from '../../../channel/organizations.js';
import { consentersOf, RAFT } from '../../../orderer/consensus/raft/config/metadata.js';
import type { ConfigGroup, Consenter as BftConsenter } from '../../../wire/pb/config.js';
import { ConfigMetadata, type Consenter } from '../../../wire/pb/etcdraft.js';
import { ConsensusType } from '../../../wire/pb/orderer.js';
import { bftConsenters, bftQuorumNote, issuerOf, writeBft, writeMapping } from './bft.js';
import { haveSameKey, isIssuedBy, tryCertificate } from '../certificates.js';
import { type EndpointChoice, listEndpoint, unlistEndpoint } from './endpoints.js';
import { addressOf, parseEndpoint } from '../forms.js';
import type { Edit } from '../proposal.js';

export interface ConsenterChoice {
  /** Where the other consenters reach it: `host:port`. */
  readonly address: string;
  readonly endpoint?: EndpointChoice;
  /** For a new BFT consenter. By default, one more than the highest. */
  readonly id?: number | undefined;
}

/** In PEM. */
export interface ConsenterCertificates extends Pick<Consenter, 'serverTlsCert' | 'clientTlsCert'> {
  /** The one that it signs with, which only BFT lists. */
  readonly identity?: Buffer | undefined;
}

/** Those of whichever protocol orders the channel. None under solo. */
export function allConsenters(config: ChannelConfig): readonly Consenter[] {
  const { orderer } = config;
  return orderer?.consensusType === RAFT ? consentersOf(orderer) : bftConsenters(config);
}

/** Those that no other orderer organisation vouches for. */
export function consentersRunBy(config: ChannelConfig, { name, mspId }: Organization): Consenter[] {
  if (isBft(config)) return bftConsenters(config).filter((it) => it.mspId === mspId);
  return allConsenters(config).filter((consenter) => {
    const owners = ownersOf(config, consenter);
    return owners.length === 1 && owners[0]?.name === name;
  });
}

export function addConsenter(choice: ConsenterChoice, certificates: ConsenterCertificates): Edit {
  return (root, current) => {
    const others = requireCluster(current, certificates.identity ?? choice.id);
    const { identity, ...tls } = certificates;
    const consenter = { ...parseEndpoint(choice.address), ...tls };
    const address = addressOf(consenter);
    if (others.some((it) => addressOf(it) === address)) {
      throw new Error(`${address} is a consenter already: rotate-cert changes its certificates`);
    }
    let owner = requireOwner(current, consenter);
    if (isBft(current)) {
      if (!identity) throw new Error('a BFT consenter needs its signing certificate: --identity');
      const before = bftConsenters(current);
      const id = choice.id ?? Math.max(0, ...before.map((it) => it.id)) + 1;
      owner = issuerOf(current, identity, owner);
      writeMapping(root, [...before, { ...consenter, id, mspId: owner.mspId, identity }]);
    } else writeRaft(root, [...others, consenter]);
    listEndpoint(root, current, owner, { consenter, others, endpoint: choice.endpoint });
    return [
      quorumNote(current, others.length + 1),
      current.isSystemChannel
        ? `Once this is in force, start ${address} with the latest config block as its BootstrapFile. Then add it to each channel.`
        : `Once this is in force, give ${address} the latest config block: osnadmin channel join.`,
    ];
  };
}

export function removeConsenter({ address, endpoint }: ConsenterChoice): Edit {
  return (root, current) => {
    const all = requireCluster(current);
    const consenter = pick(all, address);
    const others = all.filter((it) => it !== consenter);
    if (others.length === 0) throw new Error(`${address} is the last consenter`);
    if (isBft(current)) {
      writeMapping(
        root,
        bftConsenters(current).filter((it) => it !== consenter),
      );
    } else writeRaft(root, others);
    return [
      quorumNote(current, others.length),
      ...unlistEndpoint(root, current, { consenter, others, endpoint }),
    ];
  };
}

/** A certificate that is left out stays as it is. */
export function rotateCertificates(address: string, given: Partial<ConsenterCertificates>): Edit {
  return (root, current) => {
    const all = requireCluster(current, given.identity);
    const old = pick(all, address);
    const { serverTlsCert = old.serverTlsCert, clientTlsCert = old.clientTlsCert } = given;
    const renewed = { ...old, serverTlsCert, clientTlsCert };
    requireOwner(current, renewed);
    if (isBft(current))
      return rotateUnderBft(root, current, address, { ...given, serverTlsCert, clientTlsCert });
    writeRaft(
      root,
      all.map((it) => (it === old ? renewed : it)),
    );
    const keepsKeys =
      haveSameKey(old.serverTlsCert, serverTlsCert) &&
      haveSameKey(old.clientTlsCert, clientTlsCert);
    const note = keyNote(address, keepsKeys);
    if (keepsKeys || !clientTlsCert.equals(old.clientTlsCert)) return [note];
    return [
      note,
      "Fabric's orderers take up a new server certificate alone only when they restart.",
    ];
  };
}

/** Gives each Raft consenter, by its address, the certificate that it signs with. */
export function migrateToBft(identities: readonly (readonly [string, Buffer])[]): Edit {
  return (root, current) => {
    const type = current.orderer?.consensusType;
    if (type !== RAFT)
      throw new Error(`only etcdraft migrates to BFT, and this channel has ${type}`);
    const all = allConsenters(current);
    const given = new Map(identities.map(([address, pem]) => [pick(all, address), pem]));
    if (given.size < identities.length) throw new Error('a consenter is named twice');
    const mapping = all.map((consenter, index): BftConsenter => {
      const identity = given.get(consenter);
      if (!identity) {
        throw new Error(
          `give every consenter's signing certificate: ${addressOf(consenter)}=<PEM file>`,
        );
      }
      const { mspId } = issuerOf(current, identity, requireOwner(current, consenter));
      return { ...consenter, id: index + 1, mspId, identity };
    });
    writeBft(root, current, mapping);
    return [
      bftQuorumNote(mapping.length),
      'There is no way back. Once every orderer has this block, restart them all, and then set State=normal.',
    ];
  };
}

/** Its signing key is what a BFT consenter is known by. */
function rotateUnderBft(
  root: ConfigGroup,
  current: ChannelConfig,
  address: string,
  given: ConsenterCertificates,
): string[] {
  const all = bftConsenters(current);
  const old = pick(all, address);
  const { identity = old.identity } = given;
  writeMapping(
    root,
    all.map((it) => (it === old ? { ...old, ...given, identity } : it)),
  );
  return given.identity ? [keyNote(address, haveSameKey(old.identity, identity))] : [];
}

function isBft({ orderer }: ChannelConfig): boolean {
  return orderer?.consensusType === BFT;
}

/** `forBft` is any choice that Raft has no use for. */
function requireCluster(config: ChannelConfig, forBft?: unknown): readonly Consenter[] {
  const type = config.orderer?.consensusType;
  const ordered = `channel ${config.channelId} is ordered by ${type}`;
  if (type !== RAFT && type !== BFT) throw new Error(`${ordered}, not by etcdraft or BFT`);
  if (type === RAFT && forBft !== undefined) {
    throw new Error(`${ordered}: --identity and --consenterID are for BFT`);
  }
  return allConsenters(config);
}

/** The consenter at `host:port`, or the only one on `host`. */
function pick<T extends Consenter>(all: readonly T[], address: string): T {
  const [found, other] = all.filter((it) => addressOf(it) === address || it.host === address);
  if (found && !other) return found;
  const problem = found ? 'more than one consenter' : 'no consenter';
  throw new Error(
    `there is ${problem} at ${address}. Choose from ${all.map(addressOf).join(', ')}`,
  );
}

function writeRaft(root: ConfigGroup, consenters: Consenter[]): void {
  const item = root.groups.get('Orderer')?.values.get('ConsensusType');
  if (!item) return;
  const consensus = ConsensusType.decode(item.value);
  const metadata = ConfigMetadata.encode({
    ...ConfigMetadata.decode(consensus.metadata),
    consenters,
  });
  item.value = ConsensusType.encode({ ...consensus, metadata });
}

function ownersOf({ orderer }: ChannelConfig, { serverTlsCert }: Consenter): Organization[] {
  return [...(orderer?.organizations.values() ?? [])].filter(({ tlsRoots }) =>
    isIssuedBy(serverTlsCert, tlsRoots),
  );
}

export function requireOwner(config: ChannelConfig, consenter: Consenter): Organization {
  const [owner] = ownersOf(config, consenter);
  if (owner) return owner;
  const issuer = tryCertificate(consenter.serverTlsCert)?.issuer.text;
  throw new Error(
    `the TLS certificate was issued by ${issuer}, which is no orderer organisation's TLS CA: ` +
      'use add-org, or add that CA to MSP/TlsRootCerts, first',
  );
}

function keyNote(address: string, isSame: boolean): string {
  return isSame
    ? `The key is the same, so ${address} works with either certificate.`
    : `The key is new, so ${address} is out of this channel until it restarts with that key.`;
}

export function quorumNote(config: ChannelConfig, consenters: number): string {
  if (isBft(config)) return bftQuorumNote(consenters);
  const quorum = Math.floor(consenters / 2) + 1;
  return `The channel will order while ${quorum} of its ${consenters} consenters are up.`;
}
