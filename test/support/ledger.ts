import { onTestFinished } from 'vitest';

import type { CommitRequest, PrivateWrites } from '../../src/ledger/commit/request.js';
import type { Ledger } from '../../src/ledger/ledger.js';
import { LedgerProvider } from '../../src/ledger/provider.js';
import type { SimulationResults, Simulator } from '../../src/ledger/simulator.js';
import type { Results } from '../../src/ledger/state/reader.js';
import type { LedgerOptions } from '../../src/ledger/stores.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { buildBlock, setMetadataSlot, type WholeBlock } from '../../src/wire/block.js';
import { EMPTY } from '../../src/wire/bytes.js';
import {
  type BlockchainInfo,
  BlockMetadataIndex,
  ChannelHeader,
  Envelope,
  HeaderType,
  Payload,
} from '../../src/wire/pb/common.js';
import {
  ChaincodeAction,
  ChaincodeActionPayload,
  ProposalResponsePayload,
  Transaction,
} from '../../src/wire/pb/peer.js';
import { temporaryFolder } from './folders.js';

export const CHANNEL = 'channel';
/** The collections of every test chaincode, with their blockToLive. */
export const COLLECTIONS = new Map([
  ['kept', 0n],
  ['brief', 2n],
]);

/** The ledger checks no signatures, so these envelopes carry none. */
export function envelope(type: HeaderType, txId: string, data: Buffer) {
  const timestamp = { seconds: 1_700_000_000n };
  const channelHeader = ChannelHeader.encode({ type, txId, channelId: CHANNEL, timestamp });
  return Envelope.encode({ payload: Payload.encode({ header: { channelHeader }, data }) });
}

export function configEnvelope(text: string) {
  return envelope(HeaderType.CONFIG, text, Buffer.from(text));
}

export function endorsedEnvelope(txId: string, results: Buffer) {
  const extension = ChaincodeAction.encode({ results, chaincodeId: { name: 'cc', version: '1' } });
  const proposalResponsePayload = ProposalResponsePayload.encode({ extension });
  const payload = ChaincodeActionPayload.encode({ action: { proposalResponsePayload } });
  const data = Transaction.encode({ actions: [{ payload }] });
  return envelope(HeaderType.ENDORSER_TRANSACTION, txId, data);
}

/** The next block of a chain, with every transaction valid unless `codes` says otherwise. */
export function nextBlock(
  chain: Pick<BlockchainInfo, 'height' | 'currentBlockHash'>,
  envelopes: Buffer[],
  codes = envelopes.map(() => 0),
): WholeBlock {
  const block = buildBlock(chain.height, chain.currentBlockHash, envelopes);
  setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, Buffer.from(codes));
  return block;
}

export function genesisBlock() {
  return nextBlock({ height: 0n, currentBlockHash: EMPTY }, [configEnvelope('genesis')]);
}

export async function openProvider(dir: string, options: Partial<LedgerOptions> = {}) {
  const provider = await LedgerProvider.open({
    dir,
    history: true,
    blockToLive: async (_namespace, collection) => COLLECTIONS.get(collection) ?? 0n,
    logger: silentLogger,
    metrics: disabledMetrics,
    ...options,
  });
  onTestFinished(() => provider.close());
  return provider;
}

export async function newLedger(options: Partial<LedgerOptions> = {}) {
  const dir = temporaryFolder();
  const provider = await openProvider(dir, options);
  return { dir, provider, ledger: await provider.create(CHANNEL, genesisBlock()) };
}

export type Chaincode = (simulator: Simulator) => unknown;

export async function simulate(ledger: Ledger, chaincode: Chaincode) {
  const collectionNames = async () => new Set(COLLECTIONS.keys());
  const simulator = ledger.newSimulator({ txId: 'tx', collectionNames });
  try {
    await chaincode(simulator);
    return await simulator.finish();
  } finally {
    await simulator.close();
  }
}

/** The result of reading with a simulator. */
export async function query<T>(ledger: Ledger, read: (simulator: Simulator) => Promise<T>) {
  let result: T | undefined;
  await simulate(ledger, async (simulator) => (result = await read(simulator)));
  return result as T;
}

export function privateWritesOf(results: SimulationResults[]): PrivateWrites[] {
  return results.flatMap(({ privateResults }, txIndex) =>
    (privateResults?.nsPvtRwset ?? []).flatMap(({ namespace, collectionPvtRwset }) =>
      collectionPvtRwset.map(({ collectionName: collection, rwset }) => {
        return { txIndex, namespace, collection, rwset };
      }),
    ),
  );
}

/** A block of transactions, all simulated on the present state, with IDs `<block>.<position>`. */
export async function endorse(ledger: Ledger, ...chaincodes: Chaincode[]) {
  const results = await Promise.all(chaincodes.map((chaincode) => simulate(ledger, chaincode)));
  const envelopes = results.map(({ publicResults }, txIndex) =>
    endorsedEnvelope(`${ledger.height}.${txIndex}`, publicResults),
  );
  const block = nextBlock(ledger.info, envelopes);
  return { block, privateData: privateWritesOf(results) } satisfies CommitRequest;
}

export async function submit(ledger: Ledger, ...chaincodes: Chaincode[]) {
  return ledger.commit(await endorse(ledger, ...chaincodes));
}

export async function take<T>(results: Results<T>, limit = Infinity) {
  const taken: T[] = [];
  for (let next; taken.length < limit && (next = await results.next());) taken.push(next);
  return taken;
}
