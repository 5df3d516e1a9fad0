import type { Field, Init } from '../../wire/codec.js';
import type { Consenter } from '../../wire/pb/config.js';
import * as raft from '../../wire/pb/etcdraft.js';
import * as bft from '../../wire/pb/smartbft.js';
import type { Entry } from './entry.js';
import type { ConsensusProfile } from './profile.js';

export const CONSENSUS_KEYS = [
  'OrdererType',
  'EtcdRaft',
  'SmartBFT',
  'ConsenterMapping',
  'Kafka',
] as const;

const DEFAULT_KAFKA_BROKER = '127.0.0.1:9092';
const NODE_KEYS = ['Host', 'Port', 'ClientTLSCert', 'ServerTLSCert'] as const;

/** Only the chosen type's keys are read: files often carry those of the others, half filled in. */
export function readConsensus(
  keys: Record<(typeof CONSENSUS_KEYS)[number], Entry>,
): ConsensusProfile {
  const type = keys.OrdererType.text() || 'solo';
  switch (type) {
    case 'solo':
      return { type };
    case 'kafka': {
      const brokers = keys.Kafka.fields('Brokers').Brokers.optional((entry) => entry.list());
      return { type, brokers: brokers?.map((it) => it.requiredText()) ?? [DEFAULT_KAFKA_BROKER] };
    }
    case 'etcdraft': {
      const { Consenters, Options } = keys.EtcdRaft.fields('Consenters', 'Options');
      const consenters = Consenters.list().map((entry) => readNode(entry.fields(...NODE_KEYS)));
      return { type, consenters, options: readOptions(Options, raft.Options.fields()) };
    }
    case 'BFT': {
      const options = keys.SmartBFT.optional((entry) => readOptions(entry, bft.Options.fields()));
      return { type, consenters: keys.ConsenterMapping.list().map(readBftConsenter), options };
    }
    default:
      throw keys.OrdererType.error(
        `is an unknown orderer type: ${type}; use solo, etcdraft, BFT or kafka`,
      );
  }
}

function readNode(keys: Record<(typeof NODE_KEYS)[number], Entry>): raft.Consenter {
  return {
    host: keys.Host.requiredText(),
    port: keys.Port.port(),
    clientTlsCert: keys.ClientTLSCert.certificate(),
    serverTlsCert: keys.ServerTLSCert.certificate(),
  };
}

function readBftConsenter(entry: Entry): Init<Consenter> {
  const keys = entry.fields('ID', 'MSPID', 'Identity', ...NODE_KEYS);
  return {
    ...readNode(keys),
    id: keys.ID.count(),
    mspId: keys.MSPID.requiredText(),
    identity: keys.Identity.certificate(),
  };
}

/** The keys of a consensus type's options are simply the fields of its message. */
function readOptions(entry: Entry, fields: Field[]): object {
  entry.fields(...fields.map(({ property }) => property.replace(/^./, (it) => it.toUpperCase())));
  return Object.fromEntries(
    fields.map(({ property, type }) => [property, readOption(entry.field(property), type)]),
  );
}

function readOption(entry: Entry, type: Field['type']): string | boolean | bigint | number {
  if (type === 'string') return entry.text();
  if (type === 'bool') return entry.flag();
  return type === 'uint64' ? entry.longCount() : entry.count();
}
