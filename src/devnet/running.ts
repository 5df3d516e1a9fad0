// A development network from the moment that its nodes start: its channels and its chaincode.
import { join } from 'node:path';
import { loadLocalMsp } from '../msp/local.js';
import type { Cleanup } from '../runtime/cleanup.js';
import type { Logger, Logging } from '../runtime/logging/logger.js';
import { type Chaincode, channelsOf } from './chaincode.js';
import { type Administrator, DevChannel, settleAll } from './channel.js';
import { writeConnection, writeOrganizationFiles } from './client-files.js';
import {
  type Connection,
  endpointOf,
  type NodeConnection,
  type OrganizationConnection,
} from './connection.js';
import { deploy } from './deploy.js';
import { CONNECTION_FILE, CRYPTO_FOLDER } from './folder.js';
import { ensureMaterial, type Material } from './material.js';
import type { DevNetwork } from './network.js';
import { type Each, mapEach, type Shape } from './shape.js';
import { type Nodes, type Plan, startNodes } from './start-nodes.js';

const HUSHED_MODULES = ['gossip', 'orderer.cluster', 'orderer.deliver'];

export class RunningNetwork implements DevNetwork {
  readonly folder: string;
  readonly shape: Shape;
  readonly material: Material;
  readonly connectionFile: string;
  readonly #logger: Logger;
  /** The channels of each chaincode, in the order of deployment. */
  readonly #deployed = new Map<string, readonly string[]>();
  #turn: Promise<unknown> = Promise.resolve();

  static async start(
    given: Omit<Plan, 'material'>,
    chaincodes: readonly Chaincode[],
    cleanup: Cleanup,
  ): Promise<DevNetwork> {
    const material = ensureMaterial(join(given.folder, CRYPTO_FOLDER), given.shape);
    const stopping = new AbortController();
    let isStarting = true;
    const logging = hush(given.logging, () => isStarting || stopping.signal.aborted);
    const plan = { ...given, material, logging };
    const { nodes, foundings } = await startNodes(plan, cleanup, stopping.signal);
    const admins = mapEach(nodes.organizations, (it) => administratorOf(it, nodes.orderers[0]));
    const channels = await settleAll(
      foundings.map(async ({ channel: { name, organizations }, genesis, isNew }) => {
        const members = mapEach(organizations, (mspId) => memberOf(admins, mspId));
        const channel = new DevChannel(name, members, isNew, stopping.signal);
        await channel.join(genesis);
        return channel;
      }),
    );
    const network = new RunningNetwork(plan, nodes, channels, stopping, cleanup);
    await network.#provision(chaincodes);
    isStarting = false;
    return network;
  }

  private constructor(
    private readonly plan: Plan,
    private readonly nodes: Nodes,
    private readonly channels: readonly DevChannel[],
    private readonly stopping: AbortController,
    private readonly cleanup: Cleanup,
  ) {
    ({ folder: this.folder, shape: this.shape, material: this.material } = plan);
    this.connectionFile = join(plan.folder, CONNECTION_FILE);
    this.#logger = plan.logging.logger('devnet');
  }

  get connection(): Connection {
    const { orderers, organizations } = this.nodes;
    const chaincodes = [...this.#deployed].flatMap(([name, channels]) =>
      channels.map((channel) => ({ name, channel })),
    );
    const channels = mapEach(this.shape.channels, ({ name, organizations }) => ({
      name,
      organizations,
      chaincodes: chaincodes.filter((it) => it.channel === name).map((it) => it.name),
    }));
    const [first] = chaincodes;
    const channel = channels.find(({ name }) => name === first?.channel) ?? channels[0];
    return {
      channel: channel.name,
      chaincode: first?.name ?? '',
      orderer: orderers[0],
      ...memberOf(organizations, channel.organizations[0]),
      organizations,
      orderers,
      channels,
      chaincodes,
      tls: this.shape.tls,
      pid: process.pid,
    };
  }

  deploy(chaincode: Chaincode): Promise<void> {
    const done = this.#turn.then(async () => {
      this.stopping.signal.throwIfAborted();
      this.plan.launchers.add(chaincode);
      await this.#define(chaincode, false);
      await this.#announce([chaincode]);
    });
    this.#turn = done.catch(() => undefined);
    return done;
  }

  async stop(): Promise<void> {
    this.stopping.abort(new Error('the network has been stopped'));
    try {
      await this.cleanup.run();
    } finally {
      await this.#turn;
    }
  }

  /** The peers meet while the chaincode is being defined, which needs no gossip. */
  async #provision(chaincodes: readonly Chaincode[]): Promise<void> {
    const isFirst = this.channels.every(({ isNew }) => isNew);
    await settleAll([
      ...this.channels.map((channel) => channel.anchor()),
      ...chaincodes.map((chaincode) => this.#define(chaincode, isFirst)),
    ]);
    await this.#announce(chaincodes);
  }

  #define(chaincode: Chaincode, isFirst: boolean): Promise<void> {
    const names = this.#channelNames(chaincode);
    const channels = this.channels.filter(({ id }) => names.includes(id));
    return deploy(chaincode, channels, { logger: this.#logger, isFirst });
  }

  async #announce(chaincodes: readonly Chaincode[]): Promise<void> {
    for (const channel of this.channels) await channel.acquainted(chaincodes.map((it) => it.name));
    this.stopping.signal.throwIfAborted();
    for (const chaincode of chaincodes) {
      const known = this.#deployed.get(chaincode.name) ?? [];
      this.#deployed.set(chaincode.name, [
        ...new Set([...known, ...this.#channelNames(chaincode)]),
      ]);
    }
    const { connection } = this;
    writeOrganizationFiles(connection);
    writeConnection(this.connectionFile, connection);
  }

  #channelNames(chaincode: Chaincode): string[] {
    return channelsOf(chaincode, this.shape).map(({ name }) => name);
  }
}

/** While the nodes start and stop, it is no news that one cannot reach another. */
function hush(logging: Logging, isHushed: () => boolean): Logging {
  const hushed = (logger: Logger): Logger => ({
    debug: (...entry) => logger.debug(...entry),
    info: (...entry) => logger.info(...entry),
    warn: (...entry) => logger[isHushed() ? 'info' : 'warn'](...entry),
    error: (...entry) => logger.error(...entry),
    isEnabled: (level) => logger.isEnabled(level),
    with: (fields) => hushed(logger.with(fields)),
  });
  return {
    logger: (module) =>
      HUSHED_MODULES.includes(module) ? hushed(logging.logger(module)) : logging.logger(module),
    spec: () => logging.spec(),
    setSpec: (spec) => logging.setSpec(spec),
    tally: () => logging.tally(),
  };
}

function memberOf<T extends { readonly mspId: string }>(all: Each<T>, mspId: string): T {
  return all.find((it) => it.mspId === mspId) ?? all[0];
}

function administratorOf(
  { mspId, admin, peers: nodes }: OrganizationConnection,
  orderer: NodeConnection,
): Administrator {
  const peers = mapEach(nodes, (peer) => endpointOf(peer, admin));
  const { signer } = loadLocalMsp({ dir: admin.msp, mspId });
  return { mspId, signer, peers, peer: peers[0], orderer: endpointOf(orderer, admin) };
}
