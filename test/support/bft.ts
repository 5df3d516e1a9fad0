// BFT orderers in this process, over real TLS on loopback.
import { join } from 'node:path';
import { expect, vi } from 'vitest';
import { writeMapping } from '../../src/admin/governance/cluster/bft.js';
import { DEFAULT_BFT_OPTIONS } from '../../src/admin/configtx/orderer-group.js';
import type { ChannelConfig } from '../../src/channel/config.js';
import type { Init } from '../../src/wire/codec.js';
import { Consenter } from '../../src/wire/pb/config.js';
import type { Options } from '../../src/wire/pb/smartbft.js';
import { computeUpdate, signUpdate } from './channel.js';
import { channelWith, ordererOrg } from './orderer.js';
import { freePort } from './processes.js';
import { consenterWith, RaftNode } from './raft.js';

/** Only a request that waits leads to a view change, and only after a second and a half. */
const QUICK: Init<Options> = {
  ...DEFAULT_BFT_OPTIONS,
  requestBatchMaxInterval: '10ms',
  requestForwardTimeout: '100ms',
  requestComplainTimeout: '1500ms',
  viewChangeResendInterval: '200ms',
  leaderHeartbeatCount: 200n,
  collectTimeout: '100ms',
};

export type Seated = ReturnType<typeof seatAt>;

/** A consenter's keys, and its entry in the mapping under a given ID. */
export function seatAt(port: number, tls = ordererOrg.tls()) {
  const signer = ordererOrg.enroll('orderer', `node${port}`);
  const identity = { mspId: ordererOrg.mspId, identity: signer.credential.certPem };
  const seat = (id: number) => Consenter.create({ ...consenterWith(tls, port), ...identity, id });
  return { port, signer, seat };
}

export class BftNode extends RaftNode {
  readonly #seated = seatAt(this.port, this.tls);
  readonly signer = this.#seated.signer;
  readonly seat = this.#seated.seat;

  static override async create() {
    return new BftNode(await freePort());
  }

  /** Each look takes a TLS connection, and a change of leader takes seconds. */
  override async holds(...texts: string[]) {
    const check = async () => expect(await this.texts()).toEqual(expect.arrayContaining(texts));
    await vi.waitFor(check, { timeout: 40_000, interval: 300 });
  }

  override identity() {
    return { LocalMSPDir: ordererOrg.writeMspFolder(join(this.dir, 'own-msp'), this.signer) };
  }
}

/** The consenters are numbered from 1. Blocks are pulled from the `sources`. */
export function channelOf(nodes: Seated[], options: Init<Options> = {}, sources = nodes) {
  const consenters = nodes.map((node, at) => node.seat(at + 1));
  const consensus = { type: 'BFT', consenters, options: { ...QUICK, ...options } } as const;
  return channelWith({
    capabilities: ['V3_0'],
    ordererEndpoints: sources.map(({ port }) => `127.0.0.1:${port}`),
    orderer: { consensus, batchSize: { maxMessageCount: 10 } },
  });
}

async function bftNodes(count: number) {
  const nodes: BftNode[] = [];
  while (nodes.length < count) nodes.push(await BftNode.create());
  return nodes;
}

export async function launchBftCluster(size = 4, options: Init<Options> = {}) {
  const nodes = await bftNodes(size);
  const channel = channelOf(nodes, options);
  for (const node of nodes) await node.start();
  await Promise.all(nodes.map((node) => node.orderer.join(channel.genesis)));
  return { ...channel, nodes };
}

export function mappingUpdate(config: ChannelConfig, mapping: Consenter[]) {
  const update = computeUpdate(config, (root) => writeMapping(root, mapping));
  return signUpdate(update, [ordererOrg.admin]);
}
