import { decodeBlock } from '../../../../wire/block.js';
import { Block } from '../../../../wire/pb/common.js';
import { BlockMetadata } from '../../../../wire/pb/etcdraft.js';
import type { ChainLedger, ChainSupport } from '../../consensus.js';
import { fileDisk } from '../../wal/disk.js';
import type { RaftOptions } from '../config/metadata.js';
import type { Origin } from '../core/origin.js';
import { Replica } from '../replica.js';
import type { ReplicaOptions, StateMachine } from '../replica-options.js';
import type { StorageOptions } from '../storage.js';
import type { BlockWriter } from './block-writer.js';
import type { RaftMetrics } from './metrics.js';

/** This node's place in one channel. */
export interface Seat {
  readonly id: bigint;
  readonly support: ChainSupport;
  readonly options: RaftOptions;
  readonly storage: StorageOptions;
  readonly writer: BlockWriter;
  readonly metrics: RaftMetrics;
}

type Events = Pick<ReplicaOptions, 'send' | 'onChange' | 'onFailure'> &
  Pick<StateMachine, 'membersChanged'>;

/** Opens the channel's log on the real disk, with its ledger as the state machine. */
export async function openReplica(seat: Seat, events: Events): Promise<Replica> {
  const { id, support, options, storage, writer, metrics } = seat;
  const { ledger, logger } = support;
  const { membersChanged, ...callbacks } = events;
  return Replica.open({
    id,
    ...storage,
    ...callbacks,
    electionTicks: options.electionTicks,
    heartbeatTicks: options.heartbeatTicks,
    maxInflightMessages: options.maxInflightBlocks,
    maxMessageBytes: ledger.orderer.batchSize.preferredMaxBytes,
    origin: await originOf(ledger),
    machine: { ...machineOf(seat), membersChanged },
    disk: fileDisk,
    logger,
    random: Math.random,
    snapshotIntervalBytes: () => writer.snapshotIntervalBytes,
    onSnapshot(data) {
      const { number } = decodeBlock(data).header;
      metrics.snapshotBlock.set(Number(number));
      logger.info(`Took a snapshot at block ${number}`);
    },
    timeWrite() {
      const startedAtMs = performance.now();
      return () => metrics.persistSeconds.observe((performance.now() - startedAtMs) / 1000);
    },
  });
}

function machineOf({ writer, metrics }: Seat): Omit<StateMachine, 'membersChanged'> {
  return {
    members: () => writer.roster.ids,
    apply: (index, data) => writer.apply(index, data),
    async restore(_index, data, signal) {
      const { header } = decodeBlock(data);
      await writer.catchUp(header, signal);
      metrics.snapshotBlock.set(Number(header.number));
    },
  };
}

async function originOf({ blocks, lastHeader, consenterMetadata }: ChainLedger): Promise<Origin> {
  const last = await blocks.getBlock(lastHeader.number);
  return {
    founding: consenterMetadata.length === 0,
    applied: BlockMetadata.decode(consenterMetadata).raftIndex,
    lastData: () => Block.encode(last),
  };
}
