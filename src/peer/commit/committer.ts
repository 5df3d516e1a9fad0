import type { ChannelConfig } from '../../channel/config.js';
import type { CommitResult } from '../../ledger/commit/request.js';
import type { Ledger } from '../../ledger/ledger.js';
import type { CommittedState } from '../../ledger/state/reader.js';
import type { Logger } from '../../runtime/logging/logger.js';
import type { Histogram, Metrics } from '../../runtime/metrics.js';
import { setMetadataSlot } from '../../wire/block.js';
import { BlockMetadataIndex } from '../../wire/pb/common.js';
import { TxValidationCode as Code } from '../../wire/pb/peer.js';
import type { CommittedBlock } from '../channel.js';
import { LIFECYCLE_NAMESPACE } from '../lifecycle/definitions.js';
import { LEGACY_NAMESPACE } from '../lifecycle/legacy.js';
import type { PrivateDataGatherer } from '../private-data/gatherer.js';
import type { EndorsedTransaction } from '../private-data/wanted.js';
import { type BlockJudge, blockJudge } from './judge.js';
import type { PreparedBlock, PreparedTransaction } from './prepare.js';
import { Invalid } from './verdict.js';

/** Reasons quote users' keys and names, which can be megabytes long. */
const MAX_REASON_CHARS = 1000;

export interface CommitterOptions {
  readonly ledger: Ledger;
  readonly config: ChannelConfig;
  readonly privateData: PrivateDataGatherer;
  readonly logger: Logger;
  readonly metrics: Metrics;
}

/** Runs the stages that must see the previous block's state: judging, then writing. */
export class Committer {
  config: ChannelConfig;
  /** It holds for one configuration and one set of chaincode definitions. */
  private judge: BlockJudge | undefined;
  private readonly judgingSeconds: Histogram;
  private readonly writingSeconds: Histogram;
  private readonly totalSeconds: Histogram;

  constructor(private readonly options: CommitterOptions) {
    const { config, metrics } = options;
    const histogram = (name: string, help: string): Histogram =>
      metrics.histogram({ name, help, labels: ['channel'] }).with({ channel: config.channelId });
    this.config = config;
    this.judgingSeconds = histogram(
      'gossip_privdata_validation_duration',
      "Seconds spent judging a block's transactions by their policies.",
    );
    this.totalSeconds = histogram(
      'gossip_state_commit_duration',
      'Seconds spent judging and writing a block.',
    );
    this.writingSeconds = histogram(
      'gossip_privdata_commit_block_duration',
      'Seconds spent writing a block with its private data.',
    );
  }

  /** Await each call before the next. A rejection is a fault: no verdict was reached. */
  async commit(prepared: PreparedBlock): Promise<CommittedBlock> {
    const { ledger } = this.options;
    const started = performance.now();
    const { transactions } = prepared;
    const takenIds = await ledger.existingTransactions(transactions.map(({ txId }) => txId));
    this.judge ??= await judgeFor(ledger.state, this.config);
    const verdicts = await this.judge(transactions, takenIds);
    const judged = performance.now();
    const configChanged = prepared.nextConfig !== this.config;
    // Before the block can be read, or an organisation that it removes would be sent it.
    this.config = prepared.nextConfig;
    const result = await this.write(prepared, verdicts, takenIds);
    this.judgingSeconds.observe((judged - started) / 1000);
    this.totalSeconds.observe((performance.now() - started) / 1000);

    const committed = summarise(prepared, result, configChanged);
    if (changesRules(committed)) this.judge = undefined;
    this.report(committed, (index) => verdicts[index]?.message ?? result.reasons.get(index));
    return committed;
  }

  private async write(
    { block, transactions, attachedPrivateData: attached }: PreparedBlock,
    verdicts: readonly (Invalid | undefined)[],
    takenIds: ReadonlySet<string>,
  ): Promise<CommitResult> {
    const { ledger, privateData } = this.options;
    const codes = Buffer.from(verdicts.map((verdict) => verdict?.code ?? Code.VALID));
    setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, codes);
    const decoded = transactions.map(forLedger);
    const { number } = block.header;
    const keepsInvalid = this.config.application?.capabilities.storePrivateDataOfInvalid === true;
    const judged = { number, transactions: decoded, codes, attached, keepsInvalid };
    const gathered = await privateData.gather(judged);
    const started = performance.now();
    const request = { block, transactions: decoded, takenIds, rejections: byPosition(verdicts) };
    const result = await ledger.commit({ ...request, ...gathered });
    this.writingSeconds.observe((performance.now() - started) / 1000);
    return result;
  }

  private report(
    { number, transactions }: CommittedBlock,
    reasonAt: (index: number) => string | undefined,
  ): void {
    for (const [index, { txId, code }] of transactions.entries()) {
      if (code === Code.VALID) continue;
      const reason = reasonAt(index)?.slice(0, MAX_REASON_CHARS) ?? 'no reason recorded';
      const fields = { block: number, index, txID: txId.slice(0, MAX_REASON_CHARS) };
      this.options.logger.warn(`Invalid transaction, ${Code[code]}: ${reason}`, fields);
    }
  }
}

async function judgeFor(state: CommittedState, config: ChannelConfig): Promise<BlockJudge> {
  if (config.application?.capabilities.v20Validation) return blockJudge(state, config);
  return (await import('./legacy/judge.js')).legacyBlockJudge(state, config);
}

function byPosition(verdicts: readonly (Invalid | undefined)[]): Map<number, Invalid> {
  const rejections = new Map<number, Invalid>();
  verdicts.forEach((verdict, index) => verdict && rejections.set(index, verdict));
  return rejections;
}

function forLedger({ txId, type, content }: PreparedTransaction): EndorsedTransaction {
  if (content instanceof Invalid || content.kind === 'config') return { txId, type };
  const { action } = content.body;
  if (action instanceof Invalid) return { txId, type };
  const { chaincode, rwset } = action;
  return { txId, type, chaincode, rwset, endorsers: content.endorsers.identities };
}

function summarise(
  { block: { header }, transactions }: PreparedBlock,
  { block, codes, writtenNamespaces }: CommitResult,
  configChanged: boolean,
): CommittedBlock {
  return {
    number: header.number,
    block,
    transactions: codes.map((code, index) => ({ txId: transactions[index]?.txId ?? '', code })),
    writtenNamespaces,
    configChanged,
  };
}

function changesRules({ configChanged, writtenNamespaces: written }: CommittedBlock): boolean {
  return configChanged || written.has(LIFECYCLE_NAMESPACE) || written.has(LEGACY_NAMESPACE);
}
