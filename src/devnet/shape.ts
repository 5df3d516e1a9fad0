// What a development network is made of: one description behind flags, YAML and the library.
import type { Collection } from '../admin/peer/definition.js';
import { parsePolicy } from '../policy/language.js';
import { messageOf } from '../wire/errors.js';

/** All of them share one process, and each peer runs its own copy of every contract. */
export const LIMITS = { organizations: 10, peers: 4, users: 100, orderers: 7, channels: 20 };
export const CONSENSUS_TYPES = ['solo', 'raft', 'bft'] as const;
export const ORGANIZATION_NAME = /^[A-Za-z][A-Za-z0-9]{0,31}$/;
export const MSP_ID = /^[A-Za-z0-9][A-Za-z0-9.-]{0,63}$/;
export const CHANNEL_NAME = /^[a-z][a-z0-9.-]{0,199}$/;
const POLICY_NAME = /^[A-Za-z][A-Za-z0-9.-]{0,63}$/;
export const ORDERER_MSP_ID = 'OrdererMSP';
export const MAX_BATCH_TIMEOUT_MS = 30_000;
export const MAX_BATCH_SIZE = 100_000;

/** The fewest that tolerate a faulty one. */
const DEFAULT_BFT_ORDERERS = 4;
const DEFAULT_CHANNEL = 'mychannel';
/** A developer waits for each transaction, so a block does not wait long for a second one. */
const DEFAULT_BATCH_TIMEOUT_MS = 20;
const DEFAULT_BATCH_SIZE = 500;
const IMPLICIT_META = /^(ANY|ALL|MAJORITY) \S+$/;

export type Consensus = (typeof CONSENSUS_TYPES)[number];

/** There is always a first. */
export type Each<T> = readonly [T, ...T[]];

export interface NetworkDescription {
  /** A count, for `Org1` and up, or a list. One by default. */
  readonly organizations?: number | readonly (string | OrganizationDescription)[];
  /** How many peers an organisation has unless it says otherwise. One by default. */
  readonly peers?: number;
  /** One by default, and four with `bft`. */
  readonly orderers?: number;
  /** By default `solo` for one orderer, and `raft` for more. */
  readonly consensus?: Consensus;
  /** By default `mychannel`, with every organisation. */
  readonly channels?: readonly (string | ChannelDescription)[];
  /** On by default. */
  readonly tls?: boolean;
  /** Whether each organisation runs a CA server. Off by default. */
  readonly ca?: boolean;
}

export interface OrganizationDescription {
  /** Letters and digits. `Org1` has the domain `org1.example.com`. */
  readonly name: string;
  /** By default the name followed by `MSP`. */
  readonly mspId?: string;
  readonly peers?: number;
  /** How many users there are besides the admin, from `User1` up. One by default. */
  readonly users?: number;
}

export interface ChannelDescription {
  readonly name: string;
  /** The members, by name or MSP ID. All by default. */
  readonly organizations?: readonly string[];
  /** Policies of `/Channel/Application` by name: `ANY Endorsement`, or `OR('Org1MSP.peer')`. */
  readonly policies?: Readonly<Record<string, string>>;
  /** How long a block waits for more transactions. 20 by default. */
  readonly batchTimeoutMs?: number;
  /** The most transactions in a block. 500 by default. */
  readonly batchSize?: number;
}

/** What the organisations agree on when they define a chaincode. */
export interface ChaincodeTerms {
  /** All by default. */
  readonly channels?: readonly string[];
  /** `AND('Org1MSP.peer', 'Org2MSP.peer')`, or a channel policy's path. By default a majority. */
  readonly policy?: string;
  readonly collections?: readonly Collection[];
}

export type OrganizationShape = Required<OrganizationDescription>;

export interface ChannelShape extends Required<ChannelDescription> {
  /** By MSP ID. */
  readonly organizations: Each<string>;
}

/** A description that has been checked, with every default filled in. */
export interface Shape {
  readonly organizations: Each<OrganizationShape>;
  readonly orderers: number;
  readonly consensus: Consensus;
  readonly channels: Each<ChannelShape>;
  readonly tls: boolean;
  readonly ca: boolean;
}

/** Throws an error that names the first fault. */
export function shapeOf(description: NetworkDescription): Shape {
  const { orderers = description.consensus === 'bft' ? DEFAULT_BFT_ORDERERS : 1 } = description;
  const { channels = [DEFAULT_CHANNEL], tls = true, ca = false } = description;
  const { consensus = orderers > 1 ? 'raft' : 'solo' } = description;
  checkSwitch('tls', tls);
  checkSwitch('ca', ca);
  checkCount('orderers', orderers, 1, LIMITS.orderers);
  if (!CONSENSUS_TYPES.includes(consensus)) {
    throw new Error(`consensus must be solo, raft or bft, not ${JSON.stringify(consensus)}`);
  }
  if (consensus === 'solo' && orderers > 1) {
    throw new Error(`solo consensus has one orderer, not ${orderers}; choose raft or bft`);
  }
  const organizations = organizationsOf(description);
  const shaped = mapEach(listOf('channels', channels, LIMITS.channels), (channel) =>
    channelOf(typeof channel === 'string' ? { name: channel } : channel, organizations),
  );
  checkDistinct('channels', 'name', shaped, ({ name }) => name);
  return { organizations, orderers, consensus, channels: shaped, tls, ca };
}

export function mapEach<T, U>([first, ...rest]: Each<T>, map: (it: T, at: number) => U): Each<U> {
  return [map(first, 0), ...rest.map((it, at) => map(it, at + 1))];
}

/** One for each number from 0 up to `count`, which is at least 1. */
export function times<T>(count: number, make: (at: number) => T): Each<T> {
  return [make(0), ...Array.from({ length: count - 1 }, (_, at) => make(at + 1))];
}

export function isImplicitMeta(rule: string): boolean {
  return IMPLICIT_META.test(rule);
}

/** Fabric accepts a policy that names a stranger, and then no transaction ever satisfies it. */
export function checkSignaturePolicy(what: string, rule: string, mspIds: readonly string[]): void {
  try {
    parsePolicy(rule);
  } catch (cause) {
    throw new Error(`${what} is not a valid policy: ${messageOf(cause)}`, { cause });
  }
  for (const [, mspId = ''] of rule.matchAll(/['"]([^'"]+)\.\w+['"]/g)) {
    if (!mspIds.includes(mspId)) {
      throw new Error(`${what} names ${mspId}, but the channel has only ${mspIds.join(', ')}`);
    }
  }
}

function organizationsOf(description: NetworkDescription): Each<OrganizationShape> {
  const { organizations = 1, peers = 1 } = description;
  checkCount('peers', peers, 1, LIMITS.peers);
  if (typeof organizations === 'number') {
    checkCount('organizations', organizations, 1, LIMITS.organizations);
    return times(organizations, (at) => organizationOf({ name: `Org${at + 1}` }, peers));
  }
  const shaped = mapEach(listOf('organizations', organizations, LIMITS.organizations), (it) =>
    organizationOf(typeof it === 'string' ? { name: it } : it, peers),
  );
  checkDistinct('organizations', 'name', shaped, ({ name }) => name.toLowerCase());
  checkDistinct('organizations', 'MSP ID', shaped, ({ mspId }) => mspId);
  return shaped;
}

function organizationOf(given: OrganizationDescription, usualPeers: number): OrganizationShape {
  const { name, mspId = `${name}MSP`, peers = usualPeers, users = 1 } = given;
  checkName('an organisation', name, ORGANIZATION_NAME, 'a letter, then letters and digits');
  checkName('an MSP', mspId, MSP_ID, 'letters, digits, dots and hyphens');
  if (mspId === ORDERER_MSP_ID) throw new Error(`the MSP ID ${mspId} is taken by the orderers`);
  checkCount(`the peers of ${name}`, peers, 1, LIMITS.peers);
  checkCount(`the users of ${name}`, users, 1, LIMITS.users);
  return { name, mspId, peers, users };
}

function channelOf(given: ChannelDescription, all: Each<OrganizationShape>): ChannelShape {
  const { name, policies = {}, organizations: members = all.map(({ mspId }) => mspId) } = given;
  const { batchTimeoutMs = DEFAULT_BATCH_TIMEOUT_MS, batchSize = DEFAULT_BATCH_SIZE } = given;
  checkName('a channel', name, CHANNEL_NAME, 'a lower-case letter, then those, digits, . and -');
  checkCount(`the batch timeout of ${name}, in ms,`, batchTimeoutMs, 1, MAX_BATCH_TIMEOUT_MS);
  checkCount(`the batch size of ${name}`, batchSize, 1, MAX_BATCH_SIZE);
  const what = `the organizations of channel ${name}`;
  const organizations = mapEach(listOf(what, members, LIMITS.organizations), (member) => {
    const found = all.find((it) => it.mspId === member) ?? all.find((it) => it.name === member);
    if (found) return found.mspId;
    const known = all.map((it) => it.name).join(', ');
    throw new Error(`channel ${name} names ${member}, but the network has only ${known}`);
  });
  checkDistinct(what, 'MSP ID', organizations, (mspId) => mspId);
  for (const [policy, rule] of Object.entries(policies)) {
    checkName('a policy', policy, POLICY_NAME, 'a letter, then letters, digits, . and -');
    if (!isImplicitMeta(rule)) {
      checkSignaturePolicy(`the policy ${policy} of channel ${name}`, rule, organizations);
    }
  }
  return { name, organizations, policies, batchTimeoutMs, batchSize };
}

function listOf<T>(what: string, items: readonly T[], max: number): Each<T> {
  const isList: boolean = Array.isArray(items);
  const [first, ...rest] = isList ? items : [];
  if (first !== undefined && rest.length < max) return [first, ...rest];
  throw new Error(`${what} must be a list of 1 to ${max}`);
}

function checkSwitch(what: string, value: unknown): void {
  if (typeof value !== 'boolean') {
    throw new Error(`${what} must be true or false, not ${JSON.stringify(value)}`);
  }
}

function checkCount(what: string, count: number, min: number, max: number): void {
  if (!Number.isInteger(count) || count < min || count > max) {
    throw new Error(`${what} must be a number from ${min} to ${max}, not ${JSON.stringify(count)}`);
  }
}

function checkName(what: string, name: unknown, pattern: RegExp, rule: string): void {
  if (typeof name !== 'string' || !pattern.test(name)) {
    throw new Error(`${JSON.stringify(name)} cannot name ${what}: use ${rule}`);
  }
}

function checkDistinct<T>(what: string, trait: string, all: Each<T>, of: (it: T) => string): void {
  const repeated = all.map(of).find((it, at, values) => values.indexOf(it) !== at);
  if (repeated !== undefined) throw new Error(`two of ${what} have the ${trait} ${repeated}`);
}
