import { join } from 'node:path';
import { expect } from 'vitest';
import { blockOf } from '../../src/ledger/blocks/record.js';
import { scanRecords, UnreadableRecordError } from '../../src/ledger/blocks/scan.js';
import { sleep } from '../../src/runtime/backoff.js';
import { blockDataHash, blockHeaderHash, type WholeBlock } from '../../src/wire/block.js';
import { sha256 } from '../../src/wire/bytes.js';
import { BlockMetadataIndex } from '../../src/wire/pb/common.js';
import { CHANNEL, type Network } from '../support/network.js';
import { NodeClient } from './client.js';

const RETRY_MS = 50;
const { TRANSACTIONS_FILTER, COMMIT_HASH } = BlockMetadataIndex;

/** A node that can be killed, with every block that it has ever delivered. */
export class Victim {
  readonly client: NodeClient;
  /** Fingerprints, by block number. */
  readonly reported: string[] = [];
  isUp = true;
  readonly #isPeer: boolean;

  constructor(
    private readonly network: Network,
    readonly node,
  ) {
    this.client = new NodeClient(node, network.peers[0].admin);
    this.#isPeer = node.org !== undefined;
  }

  get name(): string {
    return this.node.home.split('/').at(-1);
  }

  /** Each orderer signs for itself, so signatures are left out. */
  fingerprint({ header, data, metadata: { metadata } }: WholeBlock): string {
    const verdicts = this.#isPeer ? [metadata[TRANSACTIONS_FILTER], metadata[COMMIT_HASH]] : [];
    const parts = [blockHeaderHash(header), blockDataHash(data.data), ...verdicts];
    return sha256(...parts.filter(Boolean)).toString('hex');
  }

  async listen(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      if (this.isUp) await this.#follow(signal).catch(() => this.client.disconnect());
      await sleep(RETRY_MS, signal);
    }
  }

  /** Looks at its files while it is dead: once it runs, it would fetch what it had lost. */
  async kill(): Promise<void> {
    this.isUp = false;
    const { signal, stderr } = await this.node.process.kill('SIGKILL');
    expect(signal, `${this.name} ended by itself:\n${stderr.slice(-2000)}`).toBe('SIGKILL');
    const stored = await this.#storedBlocks();
    expect(stored.slice(0, this.reported.length), `${this.name}'s files`).toEqual(this.reported);
  }

  async start(): Promise<void> {
    await this.network.startNode(this.node);
    this.client.disconnect();
    this.isUp = true;
  }

  /** Starts it, and kills it again while it may still be recovering. */
  async killAsItStarts(afterMs: number): Promise<void> {
    this.network.launchNode(this.node);
    await sleep(afterMs);
    await this.kill();
  }

  async #follow(signal: AbortSignal): Promise<void> {
    const blocks = this.client.blocks(this.reported.length, Number.MAX_SAFE_INTEGER, signal);
    for await (const { block } of blocks) this.reported.push(this.fingerprint(block));
  }

  async #storedBlocks(): Promise<string[]> {
    const { CORE_PEER_FILESYSTEMPATH, ORDERER_FILELEDGER_LOCATION } = this.node.env;
    const dir = ORDERER_FILELEDGER_LOCATION ?? join(CORE_PEER_FILESYSTEMPATH, 'ledgersData/chains');
    const stored = [];
    try {
      for await (const { record } of scanRecords(join(dir, 'chains', CHANNEL))) {
        stored.push(this.fingerprint(blockOf(record)));
      }
    } catch (error) {
      if (!(error instanceof UnreadableRecordError && error.tail)) throw error;
    }
    return stored;
  }
}
