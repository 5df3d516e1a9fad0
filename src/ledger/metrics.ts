import type { Gauge, Histogram, Metrics } from '../runtime/metrics.js';
import { HeaderType } from '../wire/pb/common.js';
import { TxValidationCode } from '../wire/pb/peer.js';
import type { DecodedTransaction } from './commit/request.js';

export interface BlockMetrics {
  readonly height: Gauge;
  readonly commitTime: Histogram;
}

export interface CommitMetrics {
  readonly processingTime: Histogram;
  readonly storageTime: Histogram;
  readonly stateTime: Histogram;
  countTransactions(transactions: readonly DecodedTransaction[], codes: Buffer): void;
}

const BUCKETS_SECONDS = [0.005, 0.01, 0.015, 0.05, 0.1, 1, 10];

export function blockMetrics(metrics: Metrics, channel: string): BlockMetrics {
  const height = metrics.gauge({
    name: 'ledger_blockchain_height',
    help: 'Blocks in the chain.',
    labels: ['channel'],
  });
  return {
    height: height.with({ channel }),
    commitTime: timer(metrics, channel, 'blockstorage_commit', 'write and index a block'),
  };
}

export function commitMetrics(metrics: Metrics, channel: string): CommitMetrics {
  const count = metrics.counter({
    name: 'ledger_transaction_count',
    help: 'Transactions committed, valid or not.',
    labels: ['channel', 'transaction_type', 'chaincode', 'validation_code'],
  });
  return {
    processingTime: timer(metrics, channel, 'block_processing', 'check a block against the state'),
    storageTime: timer(
      metrics,
      channel,
      'blockstorage_and_pvtdata_commit',
      'write a block and its private data',
    ),
    stateTime: timer(metrics, channel, 'statedb_commit', "write a block's changes to the state"),
    countTransactions(transactions, codes): void {
      if (!metrics.enabled) return;
      // Neighbours mostly count alike, and finding a series costs more than comparing them.
      let runStart = 0;
      transactions.forEach((transaction, at) => {
        if (codes[at] === codes[at + 1] && isAlike(transaction, transactions[at + 1])) return;
        const labels = transactionLabels(transaction, codes.readUInt8(at));
        count.with({ channel, ...labels }).add(at + 1 - runStart);
        runStart = at + 1;
      });
    },
  };
}

function timer(metrics: Metrics, channel: string, name: string, task: string): Histogram {
  const family = metrics.histogram({
    name: `ledger_${name}_time`,
    help: `Seconds taken to ${task}.`,
    labels: ['channel'],
    buckets: BUCKETS_SECONDS,
  });
  return family.with({ channel });
}

function isAlike({ type, chaincode }: DecodedTransaction, other?: DecodedTransaction): boolean {
  if (other === undefined || type !== other.type) return false;
  return (
    chaincode?.name === other.chaincode?.name && chaincode?.version === other.chaincode?.version
  );
}

/** Only endorsed transactions are named, so a client cannot create series at will. */
function transactionLabels(
  { type, chaincode }: DecodedTransaction,
  code: TxValidationCode,
): Record<'transaction_type' | 'chaincode' | 'validation_code', string> {
  const endorsed =
    code === TxValidationCode.VALID ||
    code === TxValidationCode.MVCC_READ_CONFLICT ||
    code === TxValidationCode.PHANTOM_READ_CONFLICT;
  return {
    transaction_type: (endorsed && type !== undefined ? HeaderType[type] : undefined) ?? 'unknown',
    chaincode: endorsed && chaincode ? `${chaincode.name}:${chaincode.version}` : 'unknown',
    validation_code: TxValidationCode[code] ?? String(code),
  };
}
