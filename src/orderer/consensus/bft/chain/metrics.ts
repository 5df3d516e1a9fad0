import type { Counter, Family, Gauge, Histogram, Metrics } from '../../../../runtime/metrics.js';
import type { BftStatus } from '../core/node.js';
import type { BftEvent } from '../core/state.js';

const [CHAIN, CORE] = ['consensus_BFT_', 'consensus_smartbft_'];
const BUCKETS = [0.005, 0.01, 0.015, 0.05, 0.1, 1, 10];
const PHASES = ['committed', 'proposed', 'prepared', 'aborted'];
const REFUSALS = new Map([
  ['too-large', 'MAX_BYTES'],
  ['full', 'SEMAPHORE_ACQUIRE_FAIL'],
]);

/** Each gauge that follows from the status: its name, its help and its value. */
const GAUGES: readonly (readonly [string, string, (status: BftStatus) => number | bigint])[] = [
  [`${CHAIN}cluster_size`, 'Consenters of the channel.', (it) => it.nodes.length],
  [`${CHAIN}leader_id`, 'The consenter that leads.', (it) => it.leader],
  [`${CORE}view_leader_id`, 'The consenter that leads.', (it) => it.leader],
  [`${CORE}view_number`, 'The present view.', (it) => it.view],
  [`${CORE}view_proposal_sequence`, 'The sequence to be decided next.', (it) => it.sequence],
  [`${CORE}view_decisions`, 'Decisions in the present view.', (it) => it.decisionsInView],
  [
    `${CORE}view_phase`,
    '0 committed, 1 proposed, 2 prepared, 3 aborted.',
    (it) => PHASES.indexOf(it.phase),
  ],
  [`${CORE}viewchange_current_view`, 'The present view.', (it) => it.view],
  [`${CORE}viewchange_real_view`, 'The present view.', (it) => it.view],
  [`${CORE}viewchange_next_view`, 'The view that this node asks for.', (it) => it.nextView],
  [`${CORE}blacklist_count`, 'Consenters that rotation passes over.', (it) => it.blacklist.length],
  [`${CORE}pool_count_of_elements`, 'Requests in the pool.', (it) => it.poolSize],
];

/** The series of one channel, under Fabric's names. */
export class BftMetrics {
  readonly pooled: Counter;
  readonly logFiles: Gauge;
  readonly #metrics: Metrics;
  readonly #channel: string;
  readonly #gauges = new Map<Gauge, (status: BftStatus) => number | bigint>();
  readonly #counters: Record<'forwarded' | 'censored' | 'reconfigured' | 'removed', Counter>;
  readonly #decided: Record<'batches' | 'requests' | 'bytes', Counter>;
  readonly #seconds: Record<'processing' | 'save' | 'sync' | 'pooled', Histogram>;
  readonly #isLeader: Gauge;
  readonly #committedBlock: Gauge;
  readonly #batchSize: Gauge;
  readonly #refusals: Family<'channel' | 'reason', Counter>;
  readonly #blacklisted: Family<'blackid' | 'channel', Gauge>;
  #syncingSince: number | undefined;

  constructor(metrics: Metrics, channel: string) {
    this.#metrics = metrics;
    this.#channel = channel;
    for (const [name, help, read] of GAUGES) this.#gauges.set(this.#gauge(name, help), read);
    this.#isLeader = this.#gauge(`${CHAIN}is_leader`, '1 if this node leads, otherwise 0.');
    this.#committedBlock = this.#gauge(`${CHAIN}committed_block_number`, 'The last block written.');
    this.#batchSize = this.#gauge(`${CORE}view_count_txs_in_batch`, 'Requests in the last batch.');
    this.logFiles = this.#gauge(`${CORE}wal_count_of_files`, 'Files of the write-ahead log.');
    this.pooled = this.#counter('pool_count_of_elements_all', 'Requests that entered the pool.');
    this.#counters = {
      forwarded: this.#counter('pool_count_leader_forward_request', 'Requests sent to the leader.'),
      censored: this.#counter('pool_count_timeout_two_step', 'Complaints of censorship.'),
      removed: this.#counter('pool_count_of_delete_request', 'Requests given up on.'),
      reconfigured: this.#counter('consensus_reconfig', 'Changes of configuration.'),
    };
    this.#decided = {
      batches: this.#counter('view_count_batch_all', 'Batches decided.'),
      requests: this.#counter('view_count_txs_all', 'Requests decided.'),
      bytes: this.#counter('view_size_batch', 'Bytes of the batches decided.'),
    };
    this.#seconds = {
      processing: this.#histogram('view_latency_batch_processing', 'Seconds to decide a batch.'),
      pooled: this.#histogram('pool_latency_of_elements', 'Seconds that a request was pooled.'),
      save: this.#histogram('view_latency_batch_save', 'Seconds to store a decided batch.'),
      sync: this.#histogram('consensus_latency_sync', 'Seconds to synchronise with the others.'),
    };
    this.#refusals = metrics.counter({
      name: `${CORE}pool_count_of_fail_add_request`,
      help: 'Requests that were too large, or found the pool full.',
      labels: ['reason', 'channel'],
    });
    this.#blacklisted = metrics.gauge({
      name: `${CORE}node_id_in_blacklist`,
      help: '1 if rotation passes over the consenter, otherwise 0.',
      labels: ['blackid', 'channel'],
    });
  }

  observe(status: BftStatus, id: bigint, lastBlock: bigint): void {
    if (!this.#metrics.enabled) return;
    for (const [gauge, read] of this.#gauges) gauge.set(Number(read(status)));
    this.#isLeader.set(Number(status.leader === id));
    this.#committedBlock.set(Number(lastBlock));
    for (const node of status.nodes) {
      const series = this.#blacklisted.with({ blackid: String(node), channel: this.#channel });
      series.set(Number(status.blacklist.includes(node)));
    }
    if (status.syncing) this.#syncingSince ??= performance.now();
    else if (this.#syncingSince !== undefined) {
      this.#seconds.sync.observe((performance.now() - this.#syncingSince) / 1000);
      this.#syncingSince = undefined;
    }
  }

  record(event: BftEvent): void {
    if (event.kind === 'decided') {
      this.#decided.batches.add();
      this.#decided.requests.add(event.requests);
      this.#decided.bytes.add(event.bytes);
      this.#batchSize.set(event.requests);
      this.#seconds.processing.observe(event.processingMs / 1000);
      this.#seconds.save.observe(event.saveMs / 1000);
      for (const ms of event.pooledMs) this.#seconds.pooled.observe(ms / 1000);
    } else if (event.kind === 'forwarded') this.#counters.forwarded.add(event.requests);
    else if (event.kind === 'expired') this.#counters.removed.add(event.requests);
    else if (event.kind !== 'synced') this.#counters[event.kind].add();
  }

  refused(admission: string): void {
    const reason = REFUSALS.get(admission);
    if (reason) this.#refusals.with({ channel: this.#channel, reason }).add();
  }

  resign(): void {
    this.#isLeader.set(0);
  }

  #gauge(name: string, help: string): Gauge {
    const family = this.#metrics.gauge({ name, help, labels: ['channel'] });
    const series = family.with({ channel: this.#channel });
    series.set(0);
    return series;
  }

  #counter(name: string, help: string): Counter {
    const family = this.#metrics.counter({ name: CORE + name, help, labels: ['channel'] });
    const series = family.with({ channel: this.#channel });
    series.add(0);
    return series;
  }

  #histogram(name: string, help: string): Histogram {
    const definition = { name: CORE + name, help, labels: ['channel'], buckets: BUCKETS } as const;
    return this.#metrics.histogram(definition).with({ channel: this.#channel });
  }
}
