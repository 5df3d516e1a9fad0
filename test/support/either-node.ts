// A node from one set of settings: ledgerd's in this process, or Fabric's from a folder of binaries.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { appendFileSync, mkdirSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { peerSettings } from '../../src/peer/settings.js';
import { startPeer } from '../../src/peer/start.js';
import { listen, splitAddress } from '../../src/runtime/address.js';
import type { Cleanup } from '../../src/runtime/cleanup.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { createLogging } from '../../src/runtime/logging/logging.js';
import { type ChannelOptions, createChannel } from './channel.js';
import type { TestOrganization } from './organizations.js';

export const ANY_PORT = '127.0.0.1:0';
export const BCCSP = { Default: 'SW', SW: { Hash: 'SHA2', Security: 256 } };
/** Its start, its commits and its panics. A line for each invalid transaction would slow it. */
const FABRIC_LOG = 'panic:nodeCmd,orderer.common.server,kvledger=info';
const START_TIMEOUT_MS = 60_000;

export interface NodePlan {
  readonly org: TestOrganization;
  readonly home: string;
  /** The folder of Fabric's binaries. Without it, the node is ledgerd. */
  readonly fabric?: string;
  readonly cleanup: Cleanup;
  /** What ledgerd's peer takes for its environment. */
  readonly env?: Record<string, string | undefined>;
}

/** Fabric cannot say which port it was given. */
export async function addressFor({ fabric }: NodePlan): Promise<string> {
  if (!fabric) return ANY_PORT;
  const server = createServer();
  const address = await listen(server, { address: ANY_PORT, setting: 'test' }, silentLogger);
  await once(server.close(), 'close');
  return address;
}

/** A channel with one consenter, since Fabric 3 has no solo ordering. */
export function raftChannel(
  options: ChannelOptions,
  address: string,
  tls = options.ordererOrg.tls(),
) {
  const consenter = {
    ...splitAddress(address),
    clientTlsCert: tls.certPem,
    serverTlsCert: tls.certPem,
  };
  const consensus = {
    type: 'etcdraft',
    consenters: [consenter],
    options: { tickInterval: '50ms' },
  } as const;
  const orderer = { consensus, batchTimeoutMs: 10 };
  return createChannel({ ...options, orderer, ordererEndpoints: [address] });
}

/** `more` is laid over the sections of core.yaml, one level deep. */
export async function startEitherPeer(plan: NodePlan, more = {}) {
  const { org, home, fabric, cleanup } = plan;
  const address = await addressFor(plan);
  const values = {
    peer: {
      id: 'peer0',
      address,
      listenAddress: address,
      chaincodeListenAddress: await addressFor(plan),
      localMspId: org.mspId,
      localMspType: 'bccsp',
      mspConfigPath: org.writeMspFolder(join(home, 'msp'), org.peer),
      fileSystemPath: join(home, 'data'),
      BCCSP,
      authentication: { timewindow: '15m' },
      gateway: { enabled: true },
      discovery: { enabled: true },
      gossip: {
        orgLeader: true,
        externalEndpoint: address,
        pvtData: { pullRetryThreshold: '0s', reconciliationEnabled: false },
      },
      handlers: {
        authFilters: [{ name: 'DefaultAuth' }, { name: 'ExpirationCheck' }],
        endorsers: { escc: { name: 'DefaultEndorsement' } },
        validators: { vscc: { name: 'DefaultValidation' } },
      },
      ...more.peer,
    },
    // With no `vm.endpoint`, Fabric leaves Docker alone, and insists on a builder instead.
    chaincode: {
      externalBuilders: fabric ? [{ name: 'none', path: home }] : [],
      system: { _lifecycle: 'enable', cscc: 'enable', lscc: 'enable', qscc: 'enable' },
      ...more.chaincode,
    },
    ledger: { snapshots: { rootDir: join(home, 'snapshots') } },
    operations: { listenAddress: await addressFor(plan), ...more.operations },
    metrics: { provider: 'disabled', ...more.metrics },
    ...(more.vm && { vm: more.vm }),
  };
  if (fabric) {
    await startFabric(plan, ['peer', 'node', 'start'], { 'core.yaml': values }, 'Started peer');
    return { address, operationsAddress: values.operations.listenAddress };
  }
  const peer = await startPeer(peerSettings(values, home), {
    logging: loggingIn(home),
    env: plan.env ?? {},
  });
  cleanup.defer(() => peer.stop());
  return peer;
}

export function loggingIn(home: string) {
  return createLogging({
    spec: 'info:committer=error',
    output: { write: (line) => appendFileSync(join(home, 'log'), line) },
  });
}

/** Resolves once its log, which is `log` in its home, has the phrase. It inherits no variables. */
export async function startFabric(
  { home, fabric, cleanup }: NodePlan,
  [program, ...args]: string[],
  files: object,
  phrase: string,
) {
  mkdirSync(home, { recursive: true });
  for (const [name, values] of Object.entries(files))
    writeFileSync(join(home, name), JSON.stringify(values));
  const log = openSync(join(home, 'log'), 'w');
  const env = { FABRIC_CFG_PATH: home, FABRIC_LOGGING_SPEC: FABRIC_LOG };
  const child = spawn(join(fabric, program), args, { env, stdio: ['ignore', log, log] });
  await once(child, 'spawn');
  const exited = once(child, 'exit');
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  cleanup.defer(() => (process.off('exit', kill), kill(), exited));
  const deadline = Date.now() + START_TIMEOUT_MS;
  for (let text = ''; !text.includes(phrase); text = readFileSync(join(home, 'log'), 'utf8')) {
    if (child.exitCode !== null || Date.now() > deadline) {
      throw new Error(
        `Fabric's ${program} did not start:\n${readFileSync(join(home, 'log'), 'utf8')}`,
      );
    }
    await sleep(100);
  }
}
