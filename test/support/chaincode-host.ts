import { EventEmitter, once } from 'node:events';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { LedgerProvider } from '../../src/ledger/provider.js';
import type { SimulationResults } from '../../src/ledger/simulator.js';
import { AccessControl } from '../../src/peer/access.js';
import { buildPackage, parsePackage } from '../../src/peer/chaincode/package.js';
import type { ChaincodeResult, RunnableChaincode } from '../../src/peer/chaincode/runtime.js';
import { startChaincodeRuntime } from '../../src/peer/chaincode/start.js';
import { PackageStore } from '../../src/peer/chaincode/store.js';
import type { PeerChannel } from '../../src/peer/channel.js';
import type { SystemChaincode } from '../../src/peer/invocation.js';
import { peerSettings, type PeerSettingsInit } from '../../src/peer/settings.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { silentLogger, silentLogging, type Logger } from '../../src/runtime/logging/logger.js';
import { createMetrics, disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash, buildBlock, setMetadataSlot } from '../../src/wire/block.js';
import { BlockMetadataIndex, Envelope } from '../../src/wire/pb/common.js';
import { ChaincodeAction, ProposalResponsePayload } from '../../src/wire/pb/peer.js';
import { buildProposal, type OpenedProposal } from '../../src/wire/proposal.js';
import { buildTransactionPayload } from '../../src/wire/transaction.js';
import { createChannel, type ChannelOptions } from './channel.js';
import { createOrganization } from './organizations.js';

export type ChaincodeHost = Awaited<ReturnType<typeof startChaincodeHost>>;

export interface HostOptions {
  settings?: PeerSettingsInit;
  env?: Record<string, string>;
  /** Shell scripts by command, for an external builder named `test`. */
  builder?: Record<string, string>;
  /** Channels besides `main`. */
  channels?: ChannelOptions[];
}

export interface CallOptions {
  channelId?: string;
  isInit?: boolean;
  transient?: Map<string, Buffer>;
  /** Sends this very proposal again. */
  proposal?: OpenedProposal;
}

export type Simulation = ChaincodeResult & SimulationResults & { proposal: OpenedProposal };

/**
 * A chaincode runtime over real ledgers. Tests define chaincode directly, in place of the lifecycle.
 * The collection `closed` is denied to everyone.
 */
export async function startChaincodeHost(options: HostOptions = {}) {
  const cleanup = new Cleanup();
  const dir = mkdtempSync(join(tmpdir(), 'ledgerd-chaincode-'));
  cleanup.defer(() => rmSync(dir, { recursive: true, force: true }));
  const org = createOrganization('Org1MSP');
  const ledgers = await LedgerProvider.open({
    dir: join(dir, 'ledgersData'),
    history: true,
    blockToLive: () => Promise.resolve(0n),
    logger: silentLogger,
    metrics: disabledMetrics,
  });
  cleanup.defer(() => ledgers.close());
  const channels = new Map<string, PeerChannel>();
  for (const overrides of [{ channelId: 'main' }, ...(options.channels ?? [])]) {
    const { channelId: id, genesis, config } = createChannel({ orgs: [org], ...overrides });
    channels.set(id, { id, config, ledger: await ledgers.create(id, genesis) } as PeerChannel);
  }

  const definitions = new Map<string, RunnableChaincode>();
  const systemChaincodes = new Map<string, SystemChaincode>();
  const log: string[] = [];
  const logged = new EventEmitter();
  const record = (message: string) => void logged.emit('line', log.push(message));
  const logger: Logger = { ...silentLogger, info: record, warn: record, with: () => logger };
  const metrics = await createMetrics('prometheus');
  const settings = settingsOf(dir, options);
  const start = async () => {
    const store = await PackageStore.open(dir);
    const runtime = await startChaincodeRuntime({
      settings,
      store,
      openPackage: async (packageId) => parsePackage(await store.load(packageId)),
      env: { PATH: process.env.PATH, ...options.env },
      logging: { ...silentLogging, logger: () => logger },
      metrics,
      systemChaincodes,
      channels,
      access: new AccessControl(org.msp, channels),
      newSimulator: ({ ledger }, txId) => ledger.newSimulator({ txId }),
      definitions: {
        resolve: (_, name) => definitions.get(name) ?? Promise.reject(new Error('not defined')),
        indexesDefined: () => Promise.resolve(),
        collectionAccess: (_, __, name) => ({ read: name !== 'closed', write: name !== 'closed' }),
      },
    });
    return { store, runtime };
  };
  let running = await start();
  cleanup.defer(() => running.runtime.stop());

  function propose(chaincodeName: string, args: string[], call: CallOptions = {}) {
    return buildProposal({ channelId: 'main', chaincodeName, args, ...call }, org.client);
  }

  async function simulate(name: string, args: string[], call: CallOptions = {}) {
    const proposal = call.proposal ?? propose(name, args, call);
    const { channelId, txId } = proposal.channelHeader;
    const channel = channels.get(channelId)!;
    const simulator = channel.ledger.newSimulator({ txId });
    try {
      const invocation = { proposal, channel, simulator };
      const result = await running.runtime.invoke(invocation, name, proposal.input);
      return { ...result, ...(await simulator.finish()), proposal };
    } finally {
      await simulator.close();
    }
  }

  return {
    dir,
    org,
    log,
    metrics,
    systemChaincodes,
    propose,
    simulate,
    get runtime() {
      return running.runtime;
    },
    get store() {
      return running.store;
    },
    /** Waits for a line of the log that starts with `prefix`, removes it, and gives the rest. */
    async takeLogged(prefix: string) {
      for (;;) {
        const at = log.findIndex((line) => line.startsWith(prefix));
        if (at >= 0) return log.splice(at, 1)[0]!.slice(prefix.length);
        await once(logged, 'line');
      }
    },
    define(name: string, packageId: string, rest: Partial<RunnableChaincode> = {}) {
      definitions.set(name, { packageId, version: '1', initRequired: false, ...rest });
    },
    /** Installs a package and defines it under its label. */
    async deploy(label: string, type = 'test', files: Record<string, string | Buffer> = {}) {
      const { packageId } = await running.runtime.install(await packageOf(label, type, files));
      this.define(label, packageId);
      return packageId;
    },
    commit: (simulation: Simulation) =>
      commit(channels.get(simulation.proposal.channelHeader.channelId)!, simulation),
    async restart() {
      await running.runtime.stop();
      running = await start();
    },
    stop: () => cleanup.run(),
  };
}

export function packageOf(
  label: string,
  type: string,
  files: Record<string, string | Buffer> = {},
) {
  const entries = Object.entries(files).map(([name, text]) => ({
    name,
    content: Buffer.from(text),
  }));
  return buildPackage({ label, type, path: '' }, entries);
}

function settingsOf(dir: string, { settings = {}, builder }: HostOptions) {
  const path = join(dir, 'builder');
  mkdirSync(join(path, 'bin'), { recursive: true });
  const scripts = builder && {
    detect: 'grep -q \'"test"\' "$2/metadata.json"',
    build: '',
    ...builder,
  };
  for (const [command, script] of Object.entries(scripts ?? {})) {
    writeFileSync(join(path, 'bin', command), `#!/bin/sh\n${script}\n`, { mode: 0o755 });
  }
  const externalBuilders = builder
    ? [{ name: 'test', path, propagateEnvironment: ['SHARED'] }]
    : [];
  const peer = {
    fileSystemPath: dir,
    localMspId: 'Org1MSP',
    chaincodeListenAddress: '127.0.0.1:0',
  };
  return peerSettings(
    {
      ...settings,
      peer: { ...peer, ...settings.peer },
      chaincode: { externalBuilders, ...settings.chaincode },
    },
    dir,
  );
}

async function commit({ ledger }: PeerChannel, simulation: Simulation) {
  const extension = ChaincodeAction.encode({ results: simulation.publicResults });
  const response = ProposalResponsePayload.encode({ extension });
  const payload = buildTransactionPayload(simulation.proposal, response, []);
  const previous = await ledger.getBlock(ledger.height - 1n);
  const envelopes = [Envelope.encode({ payload })];
  const block = buildBlock(ledger.height, blockHeaderHash(previous.header!), envelopes);
  setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, Buffer.alloc(1));
  const privateData = (simulation.privateResults?.nsPvtRwset ?? []).flatMap((writes) =>
    writes.collectionPvtRwset.map(({ collectionName, rwset }) => {
      return { txIndex: 0, namespace: writes.namespace, collection: collectionName, rwset };
    }),
  );
  return ledger.commit({ block, privateData });
}
