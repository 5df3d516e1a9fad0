// Raft orderers in this process, over real TLS on loopback.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { ChannelConfig } from '../../src/channel/config.js';
import type { Credential } from '../../src/crypto/issuer.js';
import { consentersOf } from '../../src/orderer/consensus/raft/config/metadata.js';
import type { OrdererSettingsInit } from '../../src/orderer/settings.js';
import { blockMetadata, isConfigBlock, lastConfigIndex } from '../../src/wire/block.js';
import type { Init } from '../../src/wire/codec.js';
import {
  type Block,
  BlockMetadataIndex,
  type Envelope,
  Metadata,
  OrdererBlockMetadata,
  Status,
} from '../../src/wire/pb/common.js';
import {
  BlockMetadata,
  ConfigMetadata,
  type Consenter,
  type Options,
} from '../../src/wire/pb/etcdraft.js';
import type { ChannelOptions } from './channel.js';
import {
  channelWith,
  connect,
  consensusUpdate,
  launchOrderer,
  ordererOrg,
  textsOf,
  transaction,
} from './orderer.js';
import { freePort } from './processes.js';
import { folderWith } from './runtime.js';

export const FAST = {
  tickInterval: '20ms',
  electionTick: 20,
  heartbeatTick: 1,
  maxInflightBlocks: 5,
  snapshotIntervalSize: 1 << 24,
};

export const soon = <T>(check: () => T | Promise<T>) =>
  vi.waitFor(check, { timeout: 20_000, interval: 50 });

export function consenterWith({ certPem }: Credential, port = 7050): Consenter {
  return { host: '127.0.0.1', port, clientTlsCert: certPem, serverTlsCert: certPem };
}

export function raftChannel(consenters: Consenter[], options: Init<Options> = {}, orderer = {}) {
  const consensus = { type: 'etcdraft', consenters, options: { ...FAST, ...options } } as const;
  const ordererEndpoints = consenters.map(({ host, port }) => `${host}:${port}`);
  return channelWith({ ordererEndpoints, orderer: { ...orderer, consensus } });
}

/** An update that changes only what it is given of the Raft metadata, or the state. */
export function raftUpdate(config: ChannelConfig, change: Partial<ConfigMetadata>, state = 0) {
  const current = ConfigMetadata.decode(config.requireOrdererSupport().consensusMetadata);
  const metadata = ConfigMetadata.encode({ ...current, ...change });
  return consensusUpdate(config, { type: 'etcdraft', metadata, state });
}

export function raftMetadataOf(block: Block) {
  const { value } = blockMetadata(block, BlockMetadataIndex.SIGNATURES);
  const { consenterMetadata } = OrdererBlockMetadata.decode(value);
  return BlockMetadata.decode(Metadata.decode(consenterMetadata).value);
}

export class RaftNode {
  dir = folderWith();
  tls = ordererOrg.tls();
  running?: Awaited<ReturnType<typeof launchOrderer>>;

  constructor(readonly port: number) {}

  static async create() {
    return new RaftNode(await freePort());
  }

  get consenter() {
    return consenterWith(this.tls, this.port);
  }

  get orderer() {
    if (!this.running) throw new Error('the orderer is not running');
    return this.running;
  }

  /** A new connection, so that none is waiting to dial again after a restart. */
  get client() {
    return connect(`127.0.0.1:${this.port}`, { roots: [ordererOrg.tlsCa.certPem] });
  }

  get log() {
    return this.orderer.lines.join('');
  }

  async start(Consensus: OrdererSettingsInit['Consensus'] = {}) {
    writeFileSync(join(this.dir, 'cert'), this.tls.certPem);
    writeFileSync(join(this.dir, 'key'), this.tls.keyPem);
    const TLS = { Enabled: true, Certificate: 'cert', PrivateKey: 'key' };
    const General = { ListenPort: this.port, TLS, Cluster: { ReplicationRetryTimeout: 50 } };
    const init = {
      General: { ...General, ...this.identity(), Backoff: { BaseDelay: 20, MaxDelay: 100 } },
      // A node that is cut off before it hears that its removal has committed has to ask.
      Consensus: { WALDir: join(this.dir, 'wal'), EvictionSuspicion: 1000, ...Consensus },
      Metrics: { Provider: 'prometheus' },
    } as const;
    this.running = await launchOrderer(init, this.dir);
  }

  /** Settings that give it a signer of its own. */
  identity(): OrdererSettingsInit['General'] {
    return {};
  }

  async stop() {
    await this.running?.stop();
    this.running = undefined;
  }

  /** One scrape, from which any number of consensus metrics can be read. */
  async metrics(family = 'etcdraft') {
    const text = await (await fetch(`http://${this.orderer.operationsAddress}/metrics`)).text();
    return (name: string) =>
      Number(new RegExp(`^consensus_${family}_${name}\\{.*\\} (.*)$`, 'm').exec(text)?.[1]);
  }

  async metric(name: string, family?: string) {
    return (await this.metrics(family))(name);
  }

  async info() {
    const url = `http://${this.orderer.adminAddress}/participation/v1/channels/mychannel`;
    return (await (await fetch(url)).json()) as Record<string, unknown>;
  }

  async config() {
    const { block } = this.client;
    const newest = await soon(() => block('newest'));
    return ChannelConfig.fromBlock(await block(lastConfigIndex(newest)));
  }

  /** Sends again for as long as the answer is that the service is unavailable. */
  async submit(envelope: Envelope, { broadcast } = this.client) {
    const response = await soon(async () => {
      const [answer] = await broadcast(envelope);
      expect(answer?.status, answer?.info).not.toBe(Status.SERVICE_UNAVAILABLE);
      return answer;
    });
    expect(response).toEqual({ status: Status.SUCCESS, info: '' });
  }

  /** Resolves once this node has stored the config block, which `SUCCESS` does not promise. */
  async reconfigure(update: Envelope) {
    const height = async () => Number((await this.info()).height);
    const before = await height();
    await this.submit(update);
    await soon(async () => expect(await height()).toBeGreaterThan(before));
  }

  /** Resolves once this node has stored them all. */
  async write(...texts: string[]) {
    const { client } = this;
    for (const text of texts) await this.submit(transaction(text), client);
    await this.holds(...texts);
  }

  async texts(client = this.client) {
    const blocks = await client.blocks('oldest', 'newest');
    return blocks.filter((block) => !isConfigBlock(block)).flatMap(textsOf);
  }

  async holds(...texts: string[]) {
    const { client } = this;
    await soon(async () => expect(await this.texts(client)).toEqual(expect.arrayContaining(texts)));
  }

  async changeConsenters(edit: (consenters: readonly Consenter[]) => Consenter[]) {
    const config = await this.config();
    const consenters = edit(consentersOf(config.requireOrdererSupport()));
    await this.reconfigure(raftUpdate(config, { consenters }));
  }
}

export interface ClusterOptions {
  size?: number;
  options?: Init<Options>;
  orderer?: ChannelOptions['orderer'];
}

/** Resolves once there is a leader that every node has heard from. */
export async function launchCluster({ size = 3, options, orderer }: ClusterOptions = {}) {
  const nodes: RaftNode[] = [];
  while (nodes.length < size) nodes.push(await RaftNode.create());
  const consenters = nodes.map(({ consenter }) => consenter);
  const channel = raftChannel(consenters, options, orderer);
  for (const node of nodes) await node.start();
  await Promise.all(nodes.map((node) => node.orderer.join(channel.genesis)));
  return { ...channel, nodes, ...(await rolesOf(nodes)) };
}

export function rolesOf(nodes: RaftNode[]) {
  return soon(async () => {
    const running = nodes.filter((node) => node.running);
    const leads: number[] = [];
    for (const node of running) {
      const metric = await node.metrics();
      expect(metric('active_nodes')).toBe(running.length);
      leads.push(metric('is_leader'));
    }
    // A founder that missed the first election recovers, and cannot do so with another one down.
    for (const node of running) expect(await node.info()).toMatchObject({ status: 'active' });
    const leader = running[leads.indexOf(1)];
    if (!leader) throw new Error('there is no leader');
    const [follower = leader, other = leader] = running.filter((node) => node !== leader);
    return { leader, follower, other };
  });
}
