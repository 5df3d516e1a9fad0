// The endpoints by which peers and clients reach a channel's consenters.
import type { ChannelConfig } from '../../../channel/config.js';
import type { Organization } from '../../../channel/organizations.js';
import { splitAddress } from '../../../runtime/address.js';
import { type ConfigGroup, OrdererAddresses } from '../../../wire/pb/config.js';
import { configValue, ORDERER_ADMINS } from '../../configtx/group.js';
import { addressOf, parseEndpoint } from '../forms.js';

/** Where peers reach a consenter, if not at its own address. With `false` nothing is changed. */
export type EndpointChoice = string | false | undefined;

interface Seat {
  readonly host: string;
  readonly port: number;
}

/** A consenter that comes or goes, beside those that stay. */
interface Move {
  readonly consenter: Seat;
  readonly others: readonly Seat[];
  readonly endpoint: EndpointChoice;
}

/** A value that lists endpoints: an organisation's own, or the channel's. */
interface EndpointList {
  readonly addresses: readonly string[];
  replace(addresses: readonly string[]): void;
}

export function listEndpoint(
  root: ConfigGroup,
  config: ChannelConfig,
  owner: Organization,
  { consenter, others, endpoint }: Move,
): void {
  if (endpoint === false) return;
  const given = endpoint ?? ownEndpoint(config, addressOf(consenter), others);
  const wanted = addressOf(parseEndpoint(given));
  const list = endpointsOf(root, config, owner);
  if (!list.addresses.includes(wanted)) list.replace([...list.addresses, wanted]);
}

/** Returns notes for the operator. */
export function unlistEndpoint(
  root: ConfigGroup,
  config: ChannelConfig,
  { consenter, others, endpoint }: Move,
): string[] {
  if (endpoint === false) return [];
  const wanted = endpoint ?? likelyEndpoint(config, consenter, others);
  if (wanted !== undefined) return removeEndpoint(root, config, wanted);
  return [`No endpoint is clearly that of ${addressOf(consenter)}: --endpoint names one.`];
}

/** Where consenters talk on listeners of their own, an address there is of no use to peers. */
function ownEndpoint(config: ChannelConfig, address: string, others: readonly Seat[]): string {
  const endpoints = config.ordererEndpoints.map((it) => it.address);
  if (others.some((it) => endpoints.includes(addressOf(it)))) return address;
  throw new Error(
    "no consenter's address is also an endpoint, so the cluster seems to have its own listeners: " +
      'give the address for peers with --endpoint, or pass --keepEndpoints',
  );
}

/** Its own address, or else the one endpoint on a host that it has to itself. */
function likelyEndpoint(
  config: ChannelConfig,
  leaving: Seat,
  staying: readonly Seat[],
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
