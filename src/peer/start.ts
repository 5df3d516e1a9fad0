import type { NodeChecks } from '../checks/node.js';
import { type CheckedHost, type Loaded, startChecked } from '../checks/start-up.js';
import { Cleanup } from '../runtime/cleanup.js';
import { logSettingsReport } from '../runtime/settings/load.js';
import { AccessControl } from './access.js';
import type { Launcher } from './chaincode/launch/launcher.js';
import { type RunningChaincodeRuntime, startChaincodeRuntime } from './chaincode/start.js';
import { PackageStore } from './chaincode/store.js';
import { serveDiscovery } from './discovery/service.js';
import { Regrowth } from './endorse/regrowth.js';
import { openSimulator, type SimulationServices } from './endorse/simulation.js';
import type { BlockSource } from './joined-channel.js';
import { JoinedChannels } from './joined-channels.js';
import { createLifecycle, type Lifecycle } from './lifecycle/lifecycle.js';
import { loadPeerNode, ordererTransport, type PeerNode } from './node.js';
import { serveOperations } from './operations.js';
import {
  addDeliver,
  addEndorser,
  addGateway,
  addGossip,
  createGrpcServer,
  followClientRoots,
  type Gossip,
  type Guarded,
} from './services.js';
import type { PeerSettings } from './settings.js';
import { serveSnapshots } from './snapshot/service.js';
import { openStores, storageOf } from './stores.js';
import { ChannelAdministration } from './system/cscc.js';
import { disabledChaincode } from './system/disabled.js';
import { LedgerQueries } from './system/qscc.js';

export interface PeerHost extends CheckedHost {
  /** The variables that chaincode builders may be given. */
  readonly env: Readonly<Record<string, string | undefined>>;
  /** More ways to run chaincode, tried after the built-in ones. */
  readonly launchers?: readonly Launcher[];
}

export interface Peer {
  /** Where clients connect. Each address has the real port in place of port 0. */
  readonly address: string;
  readonly operationsAddress: string;
  /** Lets calls in flight and the block in hand finish, then closes everything. */
  stop(): Promise<void>;
}

/** Starts a peer, or fails having left nothing running. */
export function startPeer(settings: PeerSettings, host: PeerHost): Promise<Peer> {
  const checks = async (): Promise<NodeChecks> =>
    new (await import('./checks.js')).PeerChecks(settings);
  return startChecked(checks, host, (loaded) => start(settings, host, loaded));
}

function start(settings: PeerSettings, host: PeerHost, loaded: Loaded): Promise<Peer> {
  return Cleanup.onFailure(async (cleanup) => {
    logSettingsReport(settings.report, host.logging.logger('settings'));
    const node = await loadPeerNode(settings, host.logging, cleanup);
    loaded.msp = node.msp;
    cleanup.defer(() => node.verifier.stop());
    const server = createGrpcServer(node);
    if (node.tls) cleanup.defer(node.tls.client.watch());
    const transport = ordererTransport(node);
    // Gossip follows the channels, which ask it for blocks only once they are committing.
    const channels = await openChannels(node, (...from) => gossip.blocks(...from), cleanup);
    loaded.configs = channels.list().map(({ config }) => config);
    const guarded = { channels, access: new AccessControl(node.msp, channels, node.verifier) };
    const { lifecycle, ...chaincode } = await startChaincode(node, guarded, host, cleanup);
    const gossip: Gossip = addGossip(server, node, { channels, transport }, cleanup);
    lifecycle.onRunnable(gossip.advertise);

    followClientRoots(server, channels);
    addDeliver(server, node, guarded);
    serveDiscovery(server, node, { ...gossip, channels });
    const snapshots = await serveSnapshots(server, node, guarded);
    // Commits end first, or a requested block could pass while the rest of the peer stops.
    cleanup.defer(() => channels.stop().finally(() => snapshots.stop()));
    const regrowth = await Regrowth.watch(node, channels, cleanup);
    const endorser = addEndorser(server, node, { ...guarded, ...chaincode, regrowth });
    if (settings.peer.gateway.enabled) {
      const parts = { ...guarded, ...gossip, ...lifecycle, endorser, transport };
      const gateway = addGateway(server, node, parts);
      cleanup.defer(() => gateway.close());
    }
    cleanup.defer(() => server.stop());
    const address = await server.listen();
    node.endpoints.listeningOn(address);
    gossip.mesh.start();
    const addresses = {
      address,
      // Last, so that an answer from /healthz means that the rest is ready.
      operationsAddress: await serveOperations(
        node,
        channels,
        { ...chaincode.runtime.healthChecks, ...node.keyChecks },
        cleanup,
      ),
    };
    channels.startCommitting();
    cleanup.defer(() => channels.stopWaiting());
    host.logging.logger('peer').info(`Started peer with ID=[${settings.peer.id}]`, addresses);
    return { ...addresses, stop: () => cleanup.run() };
  });
}

async function openChannels(
  node: PeerNode,
  blocks: BlockSource,
  cleanup: Cleanup,
): Promise<JoinedChannels> {
  const storage = storageOf(node.settings);
  const services = { ...node, mspId: node.settings.peer.localMspId, blocks };
  const channels = new JoinedChannels(await openStores(storage, node, cleanup), services);
  cleanup.defer(() => channels.stop());
  await channels.resume();
  return channels;
}

async function startChaincode(
  node: PeerNode,
  { channels, access }: Guarded,
  host: PeerHost,
  cleanup: Cleanup,
): Promise<SimulationServices & { lifecycle: Lifecycle; runtime: RunningChaincodeRuntime }> {
  const { peer, chaincode } = node.settings;
  const packages = await PackageStore.open(peer.fileSystemPath);
  const lifecycle = createLifecycle({
    mspId: peer.localMspId,
    channels,
    access,
    packages,
    fileSystemPath: peer.fileSystemPath,
    devMode: chaincode.mode === 'dev',
    logger: node.logging.logger('lifecycle'),
    metrics: node.metrics,
  });
  const { _lifecycle, cscc, lscc, qscc } = chaincode.system;
  const system = [
    _lifecycle ? lifecycle.chaincode : disabledChaincode('_lifecycle'),
    cscc ? new ChannelAdministration(channels, access) : disabledChaincode('cscc'),
    lscc ? lifecycle.legacyChaincode : disabledChaincode('lscc'),
    qscc ? new LedgerQueries(channels, access) : disabledChaincode('qscc'),
  ];
  const { definitions, openPackage } = lifecycle;
  const systemChaincodes = new Map(system.map((it) => [it.name, it]));
  const parts = {
    store: packages,
    openPackage,
    definitions,
    systemChaincodes,
    newSimulator: openSimulator,
  };
  const runtime = await startChaincodeRuntime({ ...node, ...host, ...parts, channels, access });
  cleanup.defer(() => runtime.stop());
  lifecycle.start(runtime);
  cleanup.defer(() => lifecycle.stop());
  return { definitions, runtime, lifecycle };
}
