import type { TransportOptions } from '../../runtime/grpc/options.js';
import type { Logger, Logging } from '../../runtime/logging/logger.js';
import type { Metrics } from '../../runtime/metrics.js';
import type { HealthCheck } from '../../runtime/operations/health.js';
import type { PeerSettings } from '../settings.js';
import { Dispatcher } from './dispatcher.js';
import type { DispatchPeer } from './dispatcher.js';
import type { DockerLauncher } from './docker/launcher.js';
import { BuildCache } from './launch/build-cache.js';
import { Builds } from './launch/builds.js';
import { ExternalBuilder } from './launch/external-builder.js';
import { ExternalLauncher } from './launch/external-launcher.js';
import type { Launcher } from './launch/launcher.js';
import { ServiceLauncher } from './launch/service-launcher.js';
import { Supervisor } from './launch/supervisor.js';
import { ChaincodeListener } from './listener.js';
import { chaincodeMetrics } from './metrics.js';
import type { OpenPackage } from './package.js';
import type { ChaincodeRuntime } from './runtime.js';
import type { PackageStore } from './store.js';

export interface ChaincodeRuntimeOptions extends DispatchPeer {
  readonly settings: PeerSettings;
  readonly store: PackageStore;
  readonly openPackage: OpenPackage;
  /** The peer's environment, for builders and `ccaas` templates. */
  readonly env: Readonly<Record<string, string | undefined>>;
  /** Further launchers, tried after the peer's own. */
  readonly launchers?: readonly Launcher[] | undefined;
  readonly logging: Logging;
  readonly metrics: Metrics;
}

export interface RunningChaincodeRuntime extends ChaincodeRuntime {
  /** Where ChaincodeSupport listens. */
  readonly address: string;
  /** Its part of `/healthz`, by component. */
  readonly healthChecks: Readonly<Record<string, HealthCheck>>;
  /** Fails the calls in flight, and resolves once every child process is gone. */
  stop(): Promise<void>;
}

export async function startChaincodeRuntime(
  options: ChaincodeRuntimeOptions,
): Promise<RunningChaincodeRuntime> {
  const { settings, store, openPackage, logging } = options;
  const logger = logging.logger('chaincode');
  const timeoutMs = Math.max(settings.chaincode.installTimeout, settings.chaincode.executetimeout);
  const docker = await dockerLauncherOf(options);
  const launchers = await launchersOf(options, docker);
  const builds = new Builds({ store, openPackage, launchers, timeoutMs, logger });
  const listener = listenerOf(settings, logger);
  const supervisor = supervisorOf(options, builds, listener, logger);
  const dispatcher = new Dispatcher(options, supervisor, settings.ledger.state.totalQueryLimit);
  return {
    address: await listener.listen(supervisor),
    healthChecks: docker ? { docker: () => docker.checkHealth() } : {},
    invoke: (...call) => dispatcher.invoke(...call),
    install: (packageBytes) => builds.install(packageBytes),
    initialize: (...call) => dispatcher.initialize(...call),
    build: async (packageId) => void (await builds.get(packageId)),
    forget: (packageId) => supervisor.retire(packageId).then(() => builds.forget(packageId)),
    launch: (packageId) => supervisor.launch(packageId),
    retire: (packageId) => supervisor.retire(packageId),
    async stop(): Promise<void> {
      const reason = new Error('the peer is stopping');
      await Promise.all([supervisor.stop(reason), builds.stop(reason)]);
      await listener.stop();
    },
  };
}

/** External builders come first, so that one of them can take over any built-in type. */
async function launchersOf(
  options: ChaincodeRuntimeOptions,
  docker: Launcher | undefined,
): Promise<Launcher[]> {
  const { settings, env, logging, launchers = [] } = options;
  const logger = logging.logger('chaincode.externalbuilder');
  const host = { mspId: settings.peer.localMspId, env, logger };
  const builders = settings.chaincode.externalBuilders.map((it) => new ExternalBuilder(it, host));
  const cache = new BuildCache(settings.peer.fileSystemPath);
  return [
    new ExternalLauncher(builders, cache, logger),
    new ServiceLauncher(env, logger),
    ...(settings.chaincode.native.enabled ? [await nativeLauncherOf(options)] : []),
    ...(docker ? [docker] : []),
    ...launchers,
  ];
}

async function nativeLauncherOf(options: ChaincodeRuntimeOptions): Promise<Launcher> {
  const { settings, env, logging } = options;
  const { openNativeLauncher } = await import('./native/launcher.js');
  return openNativeLauncher(settings, env, logging.logger('chaincode.native'));
}

async function dockerLauncherOf(
  options: ChaincodeRuntimeOptions,
): Promise<DockerLauncher | undefined> {
  if (options.settings.vm.endpoint === '') return undefined;
  return new (await import('./docker/launcher.js')).DockerLauncher(options);
}

function listenerOf(settings: PeerSettings, logger: Logger): ChaincodeListener {
  const { peer, chaincode } = settings;
  const devMode = chaincode.mode === 'dev';
  if (devMode) {
    logger.warn('Dev mode: anyone who reaches the chaincode port may register, and without TLS');
  }
  return new ChaincodeListener({
    peerAddress: peer.address,
    listenAddress: peer.chaincodeListenAddress,
    chaincodeAddress: peer.chaincodeAddress,
    // Chaincode that the peer did not start could never hold a certificate from its CA.
    tls: peer.tls.enabled && !devMode,
    transport: transportOf(settings),
    logger,
  });
}

function supervisorOf(
  { settings, store, metrics }: ChaincodeRuntimeOptions,
  builds: Builds,
  listener: ChaincodeListener,
  logger: Logger,
): Supervisor {
  const { chaincode, peer } = settings;
  return new Supervisor({
    store,
    builds,
    invite: (packageId) => listener.invite(packageId),
    devMode: chaincode.mode === 'dev',
    startupTimeoutMs: chaincode.startuptimeout,
    executeTimeoutMs: chaincode.executetimeout,
    keepaliveMs: chaincode.keepalive,
    runtimeParams: chaincode.runtimeParams,
    maxSendBytes: peer.maxSendMsgSize || Infinity,
    transport: transportOf(settings),
    logger,
    metrics: chaincodeMetrics(metrics),
  });
}

function transportOf({ peer }: PeerSettings): TransportOptions {
  return { maxReceiveBytes: peer.maxRecvMsgSize, maxSendBytes: peer.maxSendMsgSize };
}
