// Maintenance mode, and the move from Kafka or solo to Raft that it exists for.
import type { ChannelConfig } from '../../../channel/config.js';
import { KAFKA } from '../../../channel/orderer.js';
import { RAFT } from '../../../orderer/consensus/raft/config/metadata.js';
import type { ConfigGroup } from '../../../wire/pb/config.js';
import { ConfigMetadata, type Consenter } from '../../../wire/pb/etcdraft.js';
import { ConsensusType, ConsensusTypeState } from '../../../wire/pb/orderer.js';
import { DEFAULT_RAFT_OPTIONS } from '../../configtx/orderer-group.js';
import { quorumNote, requireOwner } from '../cluster/consenters.js';
import { addressOf } from '../forms.js';
import type { Edit } from '../proposal.js';

export const SOLO = 'solo';

export function inMaintenance({ orderer }: ChannelConfig): boolean {
  return orderer?.consensusState === ConsensusTypeState.STATE_MAINTENANCE;
}

export function predatesRaft({ orderer }: ChannelConfig): boolean {
  return orderer?.consensusType === KAFKA || orderer?.consensusType === SOLO;
}

export function setMaintenance(isOn: boolean): Edit {
  return (root, current) => {
    const { capabilities, consensusType } = current.requireOrdererSupport();
    if (isOn && !capabilities.consensusTypeMigration) {
      throw new Error(
        'maintenance mode needs orderer capability V1_4_2 or later: upgrade-capabilities orderer',
      );
    }
    const { STATE_MAINTENANCE, STATE_NORMAL } = ConsensusTypeState;
    writeConsensus(root, { state: isOn ? STATE_MAINTENANCE : STATE_NORMAL });
    if (!isOn) return [`Transactions will be ordered again, by ${consensusType}.`];
    return [
      current.isSystemChannel
        ? 'Until "maintenance off", no channel can be created. The other channels each have a mode of their own.'
        : 'Until "maintenance off", the channel takes no transactions, and peers get no blocks.',
      'Only orderer organisations can then read or update it, so go on as an orderer admin, with -o.',
    ];
  };
}

/** Lists the consenters, with Raft's default options. Endpoints stay as they are. */
export function migrateToRaft(consenters: readonly Consenter[]): Edit {
  return (root, current) => {
    if (!predatesRaft(current)) {
      throw new Error(
        `only kafka and solo migrate to etcdraft, and this channel has ${current.orderer?.consensusType}`,
      );
    }
    if (!inMaintenance(current)) {
      throw new Error('the channel is not in maintenance mode: run "maintenance on" first');
    }
    const addresses = consenters.map(addressOf);
    const twin = addresses.find((it, index) => addresses.indexOf(it) !== index);
    if (twin !== undefined) throw new Error(`${twin} is named twice`);
    for (const consenter of consenters) requireOwner(current, consenter);
    const metadata = ConfigMetadata.encode({ consenters, options: DEFAULT_RAFT_OPTIONS });
    writeConsensus(root, { type: RAFT, metadata });
    return [quorumNote(current, consenters.length), ...migrationNotes(current, consenters.length)];
  };
}

function migrationNotes(current: ChannelConfig, consenters: number): string[] {
  const notes = [
    "After the restart, the only way back is a backup of the orderers' ledgers: have one first.",
  ];
  const { length: endpoints } = current.ordererEndpoints;
  if (consenters < endpoints) {
    notes.push(
      `The channel has ${endpoints} orderer endpoints. An orderer that is not listed here will stop ordering it.`,
    );
  }
  if (current.isSystemChannel || current.root.values.has('Consortium')) {
    notes.push(
      'Under a system channel, give it and every other channel these same consenters before any restart.',
    );
  }
  return [
    ...notes,
    'Once every orderer has this block, restart them all with TLS, and then run "maintenance off".',
  ];
}

function writeConsensus(root: ConfigGroup, change: Partial<ConsensusType>): void {
  const item = root.groups.get('Orderer')?.values.get('ConsensusType');
  if (!item) throw new Error('the configuration has no ConsensusType');
  item.value = ConsensusType.encode({ ...ConsensusType.decode(item.value), ...change });
}
