// The JSON Schema of ledgerd.yaml. sampleconfig/ledgerd.schema.json is a copy, for editors.
import { CHAINCODE_NAME } from '../../devnet/chaincode.js';
import { MAX_FIRST_PORT } from '../../devnet/ports.js';
import {
  CHANNEL_NAME,
  CONSENSUS_TYPES,
  LIMITS,
  MAX_BATCH_SIZE,
  MAX_BATCH_TIMEOUT_MS,
  MSP_ID,
  ORGANIZATION_NAME,
} from '../../devnet/shape.js';

/** The keywords that are used here. The choices of an `anyOf` differ in type. */
export interface Schema {
  readonly description?: string;
  readonly type?: 'object' | 'array' | 'string' | 'integer' | 'boolean';
  readonly anyOf?: readonly Schema[];
  readonly enum?: readonly string[];
  readonly pattern?: string;
  readonly minimum?: number;
  readonly maximum?: number;
  readonly items?: Schema;
  readonly minItems?: number;
  readonly maxItems?: number;
  readonly properties?: Readonly<Record<string, Schema>>;
  readonly additionalProperties?: Schema | false;
  readonly required?: readonly string[];
}

const MAX_PEER_COUNT = LIMITS.organizations * LIMITS.peers;

function text(description: string, pattern?: RegExp): Schema {
  return { description, type: 'string', ...(pattern && { pattern: pattern.source }) };
}

function integer(description: string, minimum: number, maximum: number): Schema {
  return { description, type: 'integer', minimum, maximum };
}

function flag(description: string): Schema {
  return { description, type: 'boolean' };
}

function list(description: string, items: Schema, maxItems?: number): Schema {
  return { description, type: 'array', items, minItems: 1, ...(maxItems && { maxItems }) };
}

function mapping(properties: Record<string, Schema>, ...required: string[]): Schema {
  const needs = required.length > 0 && { required };
  return { type: 'object', properties, ...needs, additionalProperties: false };
}

/** A mapping, or just the value of its one necessary key. */
function entry(key: string, value: Schema, others: Record<string, Schema>): Schema {
  return { anyOf: [value, mapping({ [key]: value, ...others }, key)] };
}

const ORGANIZATION = entry('name', text('Letters and digits, such as Org1.', ORGANIZATION_NAME), {
  mspId: text('By default the name followed by MSP.', MSP_ID),
  peers: integer('How many peers it has.', 1, LIMITS.peers),
  users: integer('How many users it has besides the admin. 1 by default.', 1, LIMITS.users),
});

const CHANNEL = entry('name', text('Lower-case letters, digits, dots and hyphens.', CHANNEL_NAME), {
  organizations: list('The members. All by default.', text('A name or an MSP ID.')),
  policies: {
    description: 'Policies of /Channel/Application by name, such as Endorsement.',
    type: 'object',
    additionalProperties: text(`Such as "ANY Endorsement" or "OR('Org1MSP.peer')".`),
  },
  batchTimeoutMs: integer(
    'How long a block waits for more. 20 by default.',
    1,
    MAX_BATCH_TIMEOUT_MS,
  ),
  batchSize: integer('The most transactions in a block. 500 by default.', 1, MAX_BATCH_SIZE),
});

const COLLECTION = mapping(
  {
    name: text("The collection's name."),
    policy: text(`Who may hold the data, such as "OR('Org1MSP.member')".`),
    requiredPeerCount: integer(
      'How many other peers must take it. 0 by default.',
      0,
      MAX_PEER_COUNT,
    ),
    maxPeerCount: integer('To how many it is pushed. 1 by default.', 0, MAX_PEER_COUNT),
    blockToLive: integer('For how many blocks it is kept; 0 for ever.', 0, Number.MAX_SAFE_INTEGER),
    memberOnlyRead: flag("Whether only members' clients may read it."),
    memberOnlyWrite: flag("Whether only members' clients may write it."),
    endorsementPolicy: mapping({
      signaturePolicy: text("Who must endorse a write, in place of the chaincode's policy."),
      channelConfigPolicy: text('The same, as the path of a channel policy.'),
    }),
  },
  'name',
  'policy',
);

const CHAINCODE = entry('path', text("The project's folder, from this file's."), {
  name: text("By default the folder's name.", CHAINCODE_NAME),
  channels: list('Where it is deployed. All by default.', text("A channel's name.")),
  policy: text(`Such as "AND('Org1MSP.peer', 'Org2MSP.peer')", or the name of a channel policy.`),
  collections: {
    anyOf: [text('A collections file, as Fabric reads it.'), list('Its collections.', COLLECTION)],
  },
});

export const FILE_SCHEMA = {
  $schema: 'http://json-schema.org/draft-07/schema#',
  title: 'ledgerd.yaml',
  description: 'The network that "ledgerd dev" runs.',
  ...mapping({
    $schema: text('Where this schema is, for an editor.'),
    organizations: {
      anyOf: [
        integer('How many, from Org1 up. 1 by default.', 1, LIMITS.organizations),
        list('The organisations.', ORGANIZATION, LIMITS.organizations),
      ],
    },
    peers: integer('How many peers each organisation has. 1 by default.', 1, LIMITS.peers),
    orderers: integer(
      'How many orderers there are. 1 by default, and 4 with bft.',
      1,
      LIMITS.orderers,
    ),
    consensus: {
      ...text('By default solo for one orderer, and raft for more.'),
      enum: CONSENSUS_TYPES,
    },
    tls: flag('Whether clients connect with TLS. They do by default.'),
    ca: flag('Whether each organisation runs a CA server.'),
    port: integer('The first port to listen on; 0 for any free ones.', 0, MAX_FIRST_PORT),
    channels: list('By default mychannel, with every organisation.', CHANNEL, LIMITS.channels),
    chaincodes: list('By default the example contract.', CHAINCODE),
  }),
};
