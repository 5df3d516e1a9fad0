import type { Counter, Gauge, Histogram, Metrics } from '../../../../runtime/metrics.js';

const PREFIX = 'consensus_etcdraft_';

/** The series of one channel. */
export class RaftMetrics {
  readonly clusterSize: Gauge;
  readonly isLeader: Gauge;
  readonly activeNodes: Gauge;
  readonly committedBlock: Gauge;
  readonly snapshotBlock: Gauge;
  readonly leaderChanges: Counter;
  readonly proposalFailures: Counter;
  readonly normalProposals: Counter;
  readonly configProposals: Counter;
  readonly persistSeconds: Histogram;

  constructor(metrics: Metrics, channel: string) {
    const labels = ['channel'] as const;
    const gauge = (name: string, help: string): Gauge => {
      const series = metrics.gauge({ name: PREFIX + name, help, labels }).with({ channel });
      series.set(0);
      return series;
    };
    const counter = (name: string, help: string): Counter => {
      const series = metrics.counter({ name: PREFIX + name, help, labels }).with({ channel });
      series.add(0);
      return series;
    };
    this.clusterSize = gauge('cluster_size', 'Consenters of the channel.');
    this.isLeader = gauge('is_leader', '1 if this node leads, otherwise 0.');
    this.activeNodes = gauge('active_nodes', 'Consenters that the leader hears from, and itself.');
    this.committedBlock = gauge('committed_block_number', 'The last block written.');
    this.snapshotBlock = gauge('snapshot_block_number', 'The block of the last snapshot.');
    this.leaderChanges = counter('leader_changes', 'Times that a leader was found or lost.');
    this.proposalFailures = counter('proposal_failures', 'Messages that consensus did not take.');
    this.normalProposals = counter('normal_proposals_received', 'Transactions from clients.');
    this.configProposals = counter('config_proposals_received', 'Config updates from clients.');
    const help = 'Seconds to write and sync the log.';
    this.persistSeconds = metrics
      .histogram({ name: `${PREFIX}data_persist_duration`, help, labels })
      .with({ channel });
  }
}
