// A development network, as a test holds it.
import { join } from 'node:path';
import { UnknownTransactionError } from '../admin/explain.js';
import {
  type CaConnection,
  caEndpointOf,
  endpointOf,
  type OrganizationConnection,
  registrarLogin,
  registrarMsp,
} from '../devnet/connection.js';
import { WORK_FOLDER } from '../devnet/folder.js';
import { type DevNetwork, startDevNetwork } from '../devnet/network.js';
import { type Each, mapEach } from '../devnet/shape.js';
import { createLogging, loggingFromEnv } from '../runtime/logging/logging.js';
import type { Logging } from '../runtime/logging/logger.js';
import type { Endpoint } from './access.js';
import { Deployments } from './deployments.js';
import { environment } from './environment.js';
import { GatewayClients } from './gateway.js';
import { enrollIdentity, issueIdentity, memberIdentity } from './identities.js';
import { checkOptions } from './options.js';
import { type Explanation, explainTransaction } from './transactions.js';
import type {
  ChaincodeSource,
  Deployed,
  DeployOptions,
  GatewayOptions,
  Identity,
  IdentityOptions,
  Network,
  NetworkEnrollment,
  NetworkOptions,
  Organization,
  OrganizationCa,
} from './types.js';

/** Tests provoke refusals and conflicts on purpose, and nodes warn of each. */
const DEFAULT_LOGGING_SPEC = 'contract=info:error';

export class TestNetwork implements Network {
  readonly channel: string;
  readonly organizations: Each<Organization>;
  readonly orderers: Each<Endpoint>;
  readonly connectionFile: string;
  readonly #dev: DevNetwork;
  readonly #deployments: Deployments;
  readonly #stopping: AbortController;
  readonly #clients = new GatewayClients();
  /** Of the first channel's first organisation. */
  readonly #usualMspId: string;

  static async start({ logging: spec, ...description }: NetworkOptions): Promise<Network> {
    const host = { logging: loggingOf(spec), env: environment() };
    const stopping = new AbortController();
    const deployments = new Deployments(host, stopping.signal);
    const dev = await startDevNetwork({
      ...host,
      firstPort: 0,
      description,
      // The only place from which code can be stopped after the peers, and before the folder goes.
      chaincodes: (_folder, cleanup) => {
        cleanup.defer(() => deployments.stop());
        return Promise.resolve([]);
      },
    });
    return new TestNetwork(dev, deployments, stopping);
  }

  private constructor(dev: DevNetwork, deployments: Deployments, stopping: AbortController) {
    const { channel, mspId, admin, organizations, orderers } = dev.connection;
    this.channel = channel;
    this.organizations = mapEach(organizations, organizationOf);
    this.orderers = mapEach(orderers, (orderer) => endpointOf(orderer, admin));
    this.connectionFile = dev.connectionFile;
    this.#dev = dev;
    this.#deployments = deployments;
    this.#stopping = stopping;
    this.#usualMspId = mspId;
  }

  organization(name: string): Organization {
    return named(this.organizations, name);
  }

  async deploy(source: ChaincodeSource, options: DeployOptions = {}): Promise<Deployed> {
    this.#checkRunning();
    try {
      return await this.#deployments.deploy(this.#dev, source, options);
    } catch (error) {
      this.#checkRunning();
      throw error;
    }
  }

  newIdentity(options: IdentityOptions = {}): Identity {
    this.#checkRunning();
    const known = { name: true, organization: true, role: true, attributes: true } as const;
    checkOptions('newIdentity', options, known);
    const { organization = this.#usualMspId } = options;
    return issueIdentity(named(this.#dev.material.organizations, organization), options);
  }

  async enroll(options: NetworkEnrollment): Promise<Identity> {
    this.#checkRunning();
    checkOptions('enroll', options, { name: true, secret: true, organization: true });
    const owner = this.organization(options.organization ?? this.#usualMspId);
    return enrollIdentity(owner, options, join(this.#dev.folder, WORK_FOLDER));
  }

  gatewayOptions(
    identity: Identity = this.organization(this.#usualMspId).user,
    peer?: Endpoint,
  ): GatewayOptions {
    this.#checkRunning();
    if (typeof identity?.privateKey !== 'string') {
      throw new TypeError("gatewayOptions takes an organisation's user or admin, or a newIdentity");
    }
    const { address } = peer ?? this.organization(identity.mspId).peers[0];
    const own = this.organizations.flatMap((it) => it.peers).find((it) => it.address === address);
    if (!own)
      throw new Error("gatewayOptions takes one of the peers of this network's organisations");
    return this.#clients.optionsFor(identity, own);
  }

  /** Every peer is asked, since only the one that reported the commit is sure to have the block. */
  async explain(txId: string): Promise<Explanation> {
    this.#checkRunning();
    if (typeof txId !== 'string' || txId === '') {
      throw new TypeError("explain takes a transaction's ID, such as a status's transactionId");
    }
    for (const { name: channelId, organizations } of this.#dev.shape.channels) {
      for (const { admin: signer, peers } of organizations.map((it) => this.organization(it))) {
        for (const peer of peers) {
          try {
            return await explainTransaction({ signer, peer }, { channelId, txId });
          } catch (error) {
            if (!(error instanceof UnknownTransactionError)) throw error;
          }
        }
      }
    }
    throw new UnknownTransactionError(txId, 'on any channel');
  }

  stop(): Promise<void> {
    this.#stopping.abort(new Error('the network has been stopped'));
    this.#clients.close();
    return this.#dev.stop();
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.stop();
  }

  #checkRunning(): void {
    if (this.#stopping.signal.aborted) throw new Error('the network has been stopped');
  }
}

function loggingOf(spec: string | undefined): Logging {
  if (spec !== undefined) return createLogging({ spec, output: process.stderr });
  return loggingFromEnv(environment(), process.stderr, DEFAULT_LOGGING_SPEC);
}

function organizationOf(connection: OrganizationConnection): Organization {
  const { name, mspId, peers, users: members, admin, profile, caServer } = connection;
  const users = mapEach(members, memberIdentity);
  return {
    name,
    mspId,
    peers: mapEach(peers, (peer) => endpointOf(peer, admin)),
    user: users[0],
    users,
    admin: memberIdentity(admin),
    connectionProfile: profile.json,
    ...(caServer && { ca: caOf(caServer) }),
  };
}

function caOf(ca: CaConnection): OrganizationCa {
  const registrar = { ...registrarLogin(ca), mspDir: registrarMsp(ca) };
  return { ...caEndpointOf(ca), caName: ca.name, registrar };
}

function named<T extends { name: string; mspId: string }>(all: Each<T>, name: string): T {
  const found = all.find((it) => it.mspId === name) ?? all.find((it) => it.name === name);
  if (found) return found;
  const known = all.map((it) => it.name).join(', ');
  throw new Error(`there is no organisation ${JSON.stringify(name)}: the network has ${known}`);
}
