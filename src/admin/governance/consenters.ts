// A Raft channel's consenters, and the endpoints by which peers and clients reach them.
import type { ChannelConfig } from '../../channel/config.js';
import type { Organization } from '../../channel/organizations.js';
import { signingProblem } from '../../crypto/x509/chain.js';
import { consentersOf, RAFT } from '../../orderer/consensus/raft/config/metadata.js';
import { splitAddress } from '../../runtime/address.js';
import { type ConfigGroup, OrdererAddresses } from '../../wire/pb/config.js';
import { ConfigMetadata, type Consenter } from '../../wire/pb/etcdraft.js';
import { ConsensusType } from '../../wire/pb/orderer.js';
import { configValue, ORDERER_ADMINS } from '../configtx/group.js';
import { tryCertificate } from './certificates.js';
import { addressOf, parseEndpoint } from './forms.js';
import type { Edit } from './proposal.js';

export interface ConsenterChoice {
  /** Where the other consenters reach it: `host:port`. */
  readonly address: string;
  /** Where peers reach it, if that differs. With `false` the endpoints are left alone. */
  readonly endpoint?: string | false | undefined;
}

/** In PEM. */
export type ConsenterCertificates = Pick<Consenter, 'serverTlsCert' | 'clientTlsCert'>;

/** A value that lists endpoints: an organisation's own, or the channel's. */
interface EndpointList {
  readonly addresses: readonly string[];
  replace(addresses: readonly string[]): void;
}

/** None, unless the channel is ordered by Raft. */
export function raftConsenters({ orderer }: ChannelConfig): readonly Consenter[] {
  return orderer?.consensusType === RAFT ? consentersOf(orderer) : [];
}

/** Those that no other orderer organisation vouches for. */
export function consentersRunBy(config: ChannelConfig, { name }: Organization): Consenter[] {
  return raftConsenters(config).filter((consenter) => {
    const owners = ownersOf(config, consenter);
    return owners.length === 1 && owners[0]?.name === name;
  });
}

export function addConsenter(choice: ConsenterChoice, certificates: ConsenterCertificates): Edit {
  return (root, current) => {
    const before = requireRaft(current);
    const consenter = { ...parseEndpoint(choice.address), ...certificates };
    const address = addressOf(consenter);
    if (before.some((it) => addressOf(it) === address)) {
      throw new Error(`${address} is a consenter already: rotate-cert changes its certificates`);
    }
    const owner = requireOwner(current, consenter);
    writeConsenters(root, [...before, consenter]);
    if (choice.endpoint !== false) {
      const endpoint = addressOf(parseEndpoint(choice.endpoint ?? ownEndpoint(current, address)));
      const list = endpointsOf(root, current, owner);
      if (!list.addresses.includes(endpoint)) list.replace([...list.addresses, endpoint]);
    }
    return [
      quorumNote(before.length + 1),
      `Once this is in force, give ${address} the latest config block: osnadmin channel join.`,
    ];
  };
}

export function removeConsenter({ address, endpoint }: ConsenterChoice): Edit {
  return (root, current) => {
    const [leaving, staying] = pick(current, address);
    if (staying.length === 0) throw new Error(`${address} is the last consenter`);
    writeConsenters(root, staying);
    const notes = [quorumNote(staying.length)];
    if (endpoint === false) return notes;
    const wanted = endpoint ?? likelyEndpoint(current, leaving, staying);
    if (wanted === undefined) {
      return [...notes, `No endpoint is clearly that of ${address}: --endpoint names one.`];
    }
    return [...notes, ...removeEndpoint(root, current, wanted)];
  };
}

/** A certificate that is left out stays as it is. */
export function rotateCertificates(address: string, given: Partial<ConsenterCertificates>): Edit {
  return (root, current) => {
    const [old] = pick(current, address);
    const { serverTlsCert = old.serverTlsCert, clientTlsCert = old.clientTlsCert } = given;
    const renewed = { ...old, serverTlsCert, clientTlsCert };
    requireOwner(current, renewed);
    const isOld = (it: Consenter): boolean => it.clientTlsCert.equals(old.clientTlsCert);
    writeConsenters(
      root,
      raftConsenters(current).map((it) => (isOld(it) ? renewed : it)),
    );
    const keepsKeys =
      haveSameKey(old.serverTlsCert, serverTlsCert) &&
      haveSameKey(old.clientTlsCert, clientTlsCert);
    if (keepsKeys) return [`The key is the same, so ${address} works with either certificate.`];
    const note = `The key is new, so ${address} is out of this channel until it restarts with that key.`;
    if (!clientTlsCert.equals(old.clientTlsCert)) return [note];
    return [
      note,
      "Fabric's orderers take up a new server certificate alone only when they restart.",
    ];
  };
}

function requireRaft(config: ChannelConfig): readonly Consenter[] {
  const type = config.orderer?.consensusType;
  if (type === RAFT) return raftConsenters(config);
  const advice =
    type === 'BFT' ? '. Use "set" on Orderer/Orderers and Orderer/BlockValidation' : '';
  throw new Error(`channel ${config.channelId} is ordered by ${type}, not by etcdraft${advice}`);
}

/** The consenter at `host:port`, or the only one on `host`, and the rest. */
function pick(config: ChannelConfig, address: string): [Consenter, Consenter[]] {
  const all = requireRaft(config);
  const [found, other] = all.filter((it) => addressOf(it) === address || it.host === address);
  if (found && !other) return [found, all.filter((it) => it !== found)];
  const problem = found ? 'more than one consenter' : 'no consenter';
  throw new Error(
    `there is ${problem} at ${address}. Choose from ${all.map(addressOf).join(', ')}`,
  );
}

function writeConsenters(root: ConfigGroup, consenters: Consenter[]): void {
  const item = root.groups.get('Orderer')?.values.get('ConsensusType');
  if (!item) throw new Error('a Raft channel has no ConsensusType');
  const consensus = ConsensusType.decode(item.value);
  const metadata = ConfigMetadata.encode({
    ...ConfigMetadata.decode(consensus.metadata),
    consenters,
  });
  item.value = ConsensusType.encode({ ...consensus, metadata });
}

function ownersOf({ orderer }: ChannelConfig, { serverTlsCert }: Consenter): Organization[] {
  const certificate = tryCertificate(serverTlsCert);
  const issued = (pem: Buffer): boolean => {
    const ca = tryCertificate(pem);
    return Boolean(certificate && ca && signingProblem(certificate, ca) === undefined);
  };
  return [...(orderer?.organizations.values() ?? [])].filter(({ tlsRoots }) =>
    tlsRoots.some(issued),
  );
}

function requireOwner(config: ChannelConfig, consenter: Consenter): Organization {
  const [owner] = ownersOf(config, consenter);
  if (owner) return owner;
  const issuer = tryCertificate(consenter.serverTlsCert)?.issuer.text;
  throw new Error(
    `the TLS certificate was issued by ${issuer}, which is no orderer organisation's TLS CA: ` +
      'use add-org, or add that CA to MSP/TlsRootCerts, first',
  );
}

/** Where consenters talk on listeners of their own, an address there is of no use to peers. */
function ownEndpoint(config: ChannelConfig, address: string): string {
  const endpoints = config.ordererEndpoints.map((it) => it.address);
  if (raftConsenters(config).some((it) => endpoints.includes(addressOf(it)))) return address;
  throw new Error(
    "no consenter's address is also an endpoint, so the cluster seems to have its own listeners: " +
      'give the address for peers with --endpoint, or pass --keepEndpoints',
  );
}

/** Its own address, or else the one endpoint on a host that it has to itself. */
function likelyEndpoint(
  config: ChannelConfig,
  leaving: Consenter,
  staying: readonly Consenter[],
): string | undefined {
  const endpoints = config.ordererEndpoints.map((it) => it.address);
  if (endpoints.includes(addressOf(leaving))) return addressOf(leaving);
  if (staying.some(({ host }) => host === leaving.host)) return undefined;
  const onHost = endpoints.filter(
    (it) => /:\d+$/.test(it) && splitAddress(it).host === leaving.host,
  );
  return onHost.length === 1 ? onHost[0] : undefined;
}

function removeEndpoint(root: ConfigGroup, config: ChannelConfig, endpoint: string): string[] {
  const organizations = [...(config.orderer?.organizations.values() ?? [])];
  const lists = [globalEndpoints(root), ...organizations.map((it) => ownEndpoints(root, it))];
  const holders = lists.filter(({ addresses }) => addresses.includes(endpoint));
  if (holders.length === 0) throw new Error(`${endpoint} is not an endpoint of the channel`);
  return holders.flatMap((list) => {
    const others = list.addresses.filter((it) => it !== endpoint);
    if (others.length === 0 && config.capabilities.consensusTypeBft) {
      return [
        `${endpoint} stays until remove-org: under V3_0 each organisation needs an endpoint.`,
      ];
    }
    list.replace(others);
    return [];
  });
}

/** One endpoint of an organisation's own would hide all the global ones from peers. */
function endpointsOf(root: ConfigGroup, config: ChannelConfig, owner: Organization): EndpointList {
  const organizations = [...(config.orderer?.organizations.values() ?? [])];
  const global = globalEndpoints(root);
  const usesGlobal =
    global.addresses.length > 0 && organizations.every(({ endpoints }) => endpoints.length === 0);
  return usesGlobal ? global : ownEndpoints(root, owner);
}

function globalEndpoints(root: ConfigGroup): EndpointList {
  return endpointList(root, 'OrdererAddresses', ORDERER_ADMINS);
}

function ownEndpoints(root: ConfigGroup, { name }: Organization): EndpointList {
  const group = root.groups.get('Orderer')?.groups.get(name);
  if (!group) throw new Error(`orderer organisation ${name} has no group`);
  return endpointList(group, 'Endpoints');
}

function endpointList({ values }: ConfigGroup, name: string, modPolicy?: string): EndpointList {
  const item = values.get(name);
  return {
    addresses: item ? OrdererAddresses.decode(item.value).addresses : [],
    replace(addresses): void {
      const value = OrdererAddresses.encode({ addresses });
      values.set(name, configValue(value, item?.modPolicy ?? modPolicy));
    },
  };
}

function haveSameKey(a: Buffer, b: Buffer): boolean {
  const [first, second] = [a, b].map((pem) => tryCertificate(pem)?.rawPublicKey);
  return Boolean(first && second?.equals(first));
}

function quorumNote(consenters: number): string {
  const quorum = Math.floor(consenters / 2) + 1;
  return `The channel will order while ${quorum} of its ${consenters} consenters are up.`;
}
