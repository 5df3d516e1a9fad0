// What a data folder remembers of its network, and how far a later run may differ from it.
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { messageOf } from '../wire/errors.js';
import { type ChannelDescription, type NetworkDescription, type Shape, shapeOf } from './shape.js';

export const RECORD_FILE = 'ledgerd-network.json';
const FORMAT = 1;
const REMEDY = 'start afresh with --reset, or choose another folder with --data';

export interface NetworkRecord {
  readonly shape: Shape;
  readonly clusterPorts: readonly number[];
}

export function encodeRecord({ shape, clusterPorts }: NetworkRecord): string {
  return `${JSON.stringify({ ledgerd: FORMAT, shape, clusterPorts }, null, 2)}\n`;
}

/** Undefined if the folder holds no network. */
export function readRecord(folder: string): NetworkRecord | undefined {
  const file = join(folder, RECORD_FILE);
  if (!existsSync(file)) return impliedRecord(folder);
  try {
    const stored = JSON.parse(readFileSync(file, 'utf8')) as NetworkRecord & { ledgerd: unknown };
    if (stored.ledgerd !== FORMAT) throw new Error(`it is not of format ${FORMAT}`);
    return { shape: shapeOf(stored.shape), clusterPorts: [...stored.clusterPorts] };
  } catch (cause) {
    throw new Error(`cannot use ${file}: ${messageOf(cause)}; ${REMEDY}`, { cause });
  }
}

/** A folder without a record has the default shape, but for the count of organisations. */
function impliedRecord(folder: string): NetworkRecord | undefined {
  const homes = join(folder, 'crypto', 'peerOrganizations');
  if (!existsSync(homes)) return undefined;
  const organizations = readdirSync(homes).filter((it) => /^org\d/.test(it)).length;
  return { shape: shapeOf({ organizations }), clusterPorts: [] };
}

/**
 * What a description leaves out stays as the folder has it, but for TLS. Peers, users, channels
 * and CAs may be added. What a genesis block holds may not change.
 */
export function continuedShape(wanted: NetworkDescription, before: Shape, folder: string): Shape {
  const refuse = (made: string, asked: string): never => {
    throw new Error(`${folder} holds a network made with ${made}, not ${asked}; ${REMEDY}`);
  };
  const { orderers = before.orderers, ca = before.ca } = wanted;
  const { consensus = orderers === before.orderers ? before.consensus : undefined } = wanted;
  const organizations = continuedOrganizations(wanted, before);
  const nodes = shapeOf({ ...wanted, organizations, orderers, consensus, ca, channels: undefined });
  for (const [trait, valueOf] of FIXED_TRAITS) {
    if (valueOf(nodes) !== valueOf(before)) refuse(`${trait} ${valueOf(before)}`, valueOf(nodes));
  }
  const shape = shapeOf({ ...nodes, channels: continuedChannels(wanted, before) });
  for (const old of before.channels) {
    const next = shape.channels.find(({ name }) => name === old.name) ?? old;
    for (const trait of ['organizations', 'policies', 'batchTimeoutMs', 'batchSize'] as const) {
      if (isDeepStrictEqual(comparable(old[trait]), comparable(next[trait]))) continue;
      const made = `the ${trait} ${JSON.stringify(old[trait])} on channel ${old.name}`;
      refuse(made, JSON.stringify(next[trait]));
    }
  }
  return shape;
}

const FIXED_TRAITS: readonly (readonly [string, (shape: Shape) => string])[] = [
  ['--orgs', ({ organizations }) => String(organizations.length)],
  [
    'the organizations',
    ({ organizations }) => organizations.map((it) => `${it.name} (${it.mspId})`).join(', '),
  ],
  ['--orderers', ({ orderers }) => String(orderers)],
  ['--consensus', ({ consensus }) => consensus],
];

function continuedOrganizations(
  { organizations, peers }: NetworkDescription,
  before: Shape,
): NetworkDescription['organizations'] {
  if (typeof organizations === 'number' && organizations !== before.organizations.length) {
    return organizations;
  }
  const kept = before.organizations.map((it) => ({ ...it, peers: peers ?? it.peers }));
  if (organizations === undefined || typeof organizations === 'number') return kept;
  return organizations.map((it) => {
    const given = typeof it === 'string' ? { name: it } : it;
    return { ...kept.find(({ name }) => name === given.name), ...withoutUndefined(given) };
  });
}

/** Those that are asked for come first, since the first is the one that clients use. */
function continuedChannels(
  { channels = [] }: NetworkDescription,
  before: Shape,
): ChannelDescription[] {
  const asked = channels.map((it) => {
    const given = typeof it === 'string' ? { name: it } : it;
    return {
      ...before.channels.find(({ name }) => name === given.name),
      ...withoutUndefined(given),
    };
  });
  return [...asked, ...before.channels.filter((old) => !asked.some((it) => it.name === old.name))];
}

export function withoutUndefined<T extends object>(given: T): T {
  return Object.fromEntries(Object.entries(given).filter(([, it]) => it !== undefined)) as T;
}

function comparable(value: unknown): unknown {
  return Array.isArray(value) ? new Set(value) : value;
}
