// Three Raft orderers and an organisation's peers, as real processes under load. The first peer is
// never killed, and the others must end up as it does.
import { writeFileSync } from 'node:fs';
import { expect, onTestFinished, vi } from 'vitest';
import { sleep } from '../../src/runtime/backoff.js';
import { openTransactionAt, validationCodes } from '../../src/wire/block.js';
import { KVRWSet } from '../../src/wire/pb/kvrwset.js';
import {
  ChaincodeActionPayload,
  ChaincodeInvocationSpec,
  ChaincodeProposalPayload,
  Transaction,
  TxValidationCode,
} from '../../src/wire/pb/peer.js';
import type { TxPvtReadWriteSet } from '../../src/wire/pb/rwset.js';
import { Random } from '../simulation/random.js';
import { Network } from '../support/network.js';
import { inProject, launch } from '../support/processes.js';
import { CHAINCODE } from './client.js';
import { Victim } from './victim.js';

/** With their blockToLive. Only keys of `purged` are purged. */
const COLLECTIONS = { kept: 0, brief: 8, purged: 0 };
const KEYS = Array.from({ length: 12 }, (_, at) => `key${at}`);
const WRITERS = 4;
const PAUSE_MS = 40;
/** A peer that asks for lost private data commits slowly, and under full load would never catch up. */
const MAX_LAG_BLOCKS = 15;
const PATIENCE = { timeout: 120_000, interval: 20 };

const QUICK_GOSSIP = {
  CORE_PEER_GOSSIP_ALIVETIMEINTERVAL: '500ms',
  CORE_PEER_GOSSIP_RECONNECTINTERVAL: '500ms',
  CORE_PEER_GOSSIP_PUBLISHSTATEINFOINTERVAL: '250ms',
  CORE_PEER_GOSSIP_REQUESTSTATEINFOINTERVAL: '500ms',
  CORE_PEER_GOSSIP_PULLINTERVAL: '500ms',
  CORE_PEER_GOSSIP_PVTDATA_PULLRETRYTHRESHOLD: '100ms',
  CORE_PEER_GOSSIP_PVTDATA_RECONCILESLEEPINTERVAL: '250ms',
  CORE_LEDGER_PVTDATASTORE_DEPRIORITIZEDDATARECONCILERINTERVAL: '1s',
};

export class Siege {
  readonly orderers: Victim[];
  readonly peers: Victim[];
  readonly #loading = new AbortController();
  readonly #listening = new AbortController();
  readonly #writers: Promise<void>[];
  #lull: Promise<unknown> | undefined;

  private constructor(network: Network, seed: number) {
    this.orderers = network.orderers.map((node) => new Victim(network, node));
    this.peers = network.peers.map((node) => new Victim(network, node));
    const listeners = this.#nodes.map((node) => node.listen(this.#listening.signal));
    this.#writers = Array.from({ length: WRITERS }, (_, at) => this.#write(seed * WRITERS + at));
    onTestFinished(async () => {
      this.#loading.abort();
      this.#listening.abort();
      for (const { client } of this.#nodes) client.disconnect();
      await Promise.all([...listeners, ...this.#writers]);
    });
  }

  static async begin(peers: number, seed: number): Promise<Siege> {
    const options = { orgs: [peers], orderers: 3, peerEnv: QUICK_GOSSIP, gossip: true };
    const network = await Network.start(options);
    // No other peer need acknowledge the writes, so at times a killed peer has the only copy.
    const collections = Object.entries(COLLECTIONS).map(([name, blockToLive]) => {
      const policy = "OR('Org1MSP.member')";
      return { name, policy, requiredPeerCount: 0, maxPeerCount: 1, blockToLive };
    });
    writeFileSync(network.path('collections.json'), JSON.stringify(collections));
    const flags = ['--collections-config', 'collections.json'];
    const { id, address } = await network.deployService(CHAINCODE, ...flags);
    const env = { CORE_CHAINCODE_LOGGING_LEVEL: 'CRITICAL' };
    const server = launch(process.execPath, [inProject('test/crash/chaincode.js'), id, address], {
      env,
    });
    await server.waitFor(/listening/);
    return new Siege(network, seed);
  }

  get #nodes(): Victim[] {
    return [...this.orderers, ...this.peers];
  }

  get height(): number {
    return Math.max(...this.#nodes.map(({ reported }) => reported.length));
  }

  /** How far the slowest node that is up is behind. */
  get #lag(): number {
    const heights = this.#nodes.filter(({ isUp }) => isUp).map(({ reported }) => reported.length);
    return this.height - Math.min(...heights);
  }

  /** Resolves once every node that is up has delivered this many blocks more than exist now. */
  async advance(blocks: number): Promise<void> {
    const target = this.height + blocks;
    await vi.waitFor(() => {
      const behind = this.#nodes.filter(({ isUp, reported }) => isUp && reported.length < target);
      if (behind.length === 0) return;
      const logs = behind.map(({ name, node, reported }) => {
        return `${name} is at ${reported.length}:\n${node.process.output.stderr.slice(-1500)}`;
      });
      throw new Error(`not every node reached height ${target}\n${logs.join('\n')}`);
    }, PATIENCE);
  }

  /** The load waits while they start, or a slow machine would pile up blocks. */
  async restart(victims: Victim[]): Promise<void> {
    const started = Promise.all(victims.map((victim) => victim.start()));
    this.#lull = started.catch(() => undefined);
    await started;
  }

  /** Stops the load and compares the nodes. Returns what the chain holds. */
  async audit() {
    this.#loading.abort();
    await Promise.all(this.#writers);
    // Blocks may still be on their way, and private data that a peer missed is fetched in time.
    return vi.waitFor(() => this.#compare(), { ...PATIENCE, interval: 500 });
  }

  async #compare() {
    const { height } = this;
    for (const group of [this.orderers, this.peers]) {
      for (const { name, reported } of group) {
        expect(reported.length, `${name}'s height`).toBe(height);
        expect(reported, `what ${name} reported`).toEqual(group[0].reported);
      }
    }
    for (const orderer of this.orderers) await transactionsOf(orderer, height);
    const [witness, ...others] = await Promise.all(this.peers.map((it) => holdings(it, height)));
    for (const [at, held] of others.entries())
      expect(held, this.peers[at + 1].name).toEqual(witness);

    const { transactions } = witness;
    const valid = transactions.filter(({ code }) => code === TxValidationCode.VALID);
    expect(new Set(transactions.map(({ txId }) => txId)).size).toBe(transactions.length);
    // Agreement is not enough: all peers might have lost the same private data.
    const kept = valid.filter(({ call }) => call[0] === 'put' && call[2] === 'kept');
    for (const { txId, call, secrets } of kept) {
      expect(secrets).toEqual([`kept ${call[1]}=secret of ${txId}`]);
    }
    expect(this.height).toBe(height);
    return { height, transactions: transactions.length, valid: valid.length, kept: kept.length };
  }

  async #write(seed: number): Promise<void> {
    const random = new Random(seed);
    const { signal } = this.#loading;
    const anyOf = (nodes: Victim[]) => random.pick(nodes.filter(({ isUp }) => isUp)).client;
    const submit = async (...args: string[]) => {
      const envelope = await anyOf(this.peers).endorse(...args);
      await anyOf(this.orderers).broadcast(envelope);
    };
    while (!signal.aborted) {
      await this.#lull;
      while (this.#lag > MAX_LAG_BLOCKS && !signal.aborted) await sleep(PAUSE_MS, signal);
      const collection = random.pick(['kept', ...Object.keys(COLLECTIONS)]);
      const removal = collection === 'purged' ? 'purge' : 'delete';
      const verb = random.chance(0.2) ? removal : 'put';
      await submit(verb, random.pick(KEYS), collection).catch(() => undefined);
      await sleep(random.between(0, PAUSE_MS), signal);
    }
  }
}

/** All that a peer can be asked about the chaincode. */
async function holdings(peer: Victim, height: number) {
  const each = (name: string, args: string[]) =>
    Promise.all(args.map((arg) => peer.client.query(name, arg)));
  return {
    transactions: await transactionsOf(peer, height),
    state: await peer.client.query('state'),
    history: await each('history', KEYS),
    privateState: await each('private', Object.keys(COLLECTIONS)),
  };
}

/** Reads the chain again, and requires it to be the one that the node reported. */
async function transactionsOf(node: Victim, height: number) {
  const fingerprints = [];
  const transactions = [];
  for await (const { block, privateDataMap } of node.client.blocks(0, height - 1)) {
    fingerprints.push(node.fingerprint(block));
    if (!privateDataMap || block.header.number === 0n) continue;
    for (const [at, code] of validationCodes(block).entries()) {
      const { channelHeader, data } = openTransactionAt(block, at);
      // Peers do not insist on the private data of an invalid transaction.
      const held = code === TxValidationCode.VALID ? privateDataMap.get(BigInt(at)) : undefined;
      const secrets = secretsIn(held);
      transactions.push({ txId: channelHeader.txId, code, call: argumentsOf(data), secrets });
    }
  }
  expect(fingerprints, `${node.name}'s chain`).toEqual(node.reported.slice(0, height));
  return transactions;
}

function argumentsOf(transaction: Buffer): string[] {
  const [{ payload }] = Transaction.decode(transaction).actions;
  const proposal = ChaincodeActionPayload.decode(payload).chaincodeProposalPayload;
  const { input } = ChaincodeProposalPayload.decode(proposal);
  return ChaincodeInvocationSpec.decode(input).chaincodeSpec.input.args.map(String);
}

function secretsIn(held: TxPvtReadWriteSet | undefined): string[] {
  return (held?.nsPvtRwset ?? [])
    .flatMap(({ collectionPvtRwset }) => collectionPvtRwset)
    .flatMap(({ collectionName, rwset }) =>
      KVRWSet.decode(rwset).writes.map(({ key, value }) => `${collectionName} ${key}=${value}`),
    );
}
