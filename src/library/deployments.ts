// The chaincode of a test network. Code that cannot run is refused before any channel hears of it.
import { join, resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import { type Chaincode, channelsOf } from '../devnet/chaincode.js';
import {
  type ContractHost,
  type ContractSource,
  type DevContract,
  openContract,
} from '../devnet/code/contract.js';
import { contractNameOf } from '../devnet/code/project.js';
import { WORK_FOLDER } from '../devnet/folder.js';
import type { DevNetwork } from '../devnet/network.js';
import type { ChaincodeTerms, OrganizationShape } from '../devnet/shape.js';
import { inProcessSource } from './in-process.js';
import { checkEntries, checkOptions } from './options.js';
import type { ChaincodeSource, Deployed, DeployOptions } from './types.js';

export class Deployments {
  /** By name. It rejects if the code could not be opened. */
  readonly #contracts = new Map<string, Promise<DevContract>>();
  /** Names whose definition failed. Peers keep the code that they were given for one. */
  readonly #spoilt = new Set<string>();

  constructor(
    private readonly host: Omit<ContractHost, 'folder'>,
    private readonly stopping: AbortSignal,
  ) {}

  async deploy(on: DevNetwork, code: ChaincodeSource, options: DeployOptions): Promise<Deployed> {
    checkOptions('deploy', options, {
      name: true,
      channels: true,
      policy: true,
      collections: true,
    });
    checkTerms(options);
    const source = sourceOf(code, options.name);
    const { name } = source;
    const channels = channelsOf({ ...options, name }, on.shape);
    if (this.#spoilt.has(name)) {
      throw new Error(`an earlier deploy of ${name} failed half-way: pass another { name }`);
    }
    if (this.#contracts.has(name)) {
      throw new Error(`this network already has chaincode named ${name}: pass another { name }`);
    }
    const chaincode = await this.#prepare(source, options, on);
    await on.deploy(chaincode).catch((error: unknown) => {
      this.#spoilt.add(name);
      throw error;
    });
    return { name, channel: channels[0]?.name ?? '' };
  }

  /** Call after the peers have stopped. */
  async stop(): Promise<void> {
    const opened = await Promise.allSettled(this.#contracts.values());
    await Promise.all(opened.map(async (it) => it.status === 'fulfilled' && it.value.stop()));
  }

  /** No peer knows the code yet, so a failure frees its name. */
  async #prepare(
    source: NamedSource,
    given: ChaincodeTerms,
    { shape, folder }: DevNetwork,
  ): Promise<Chaincode> {
    const { name } = source;
    const opening = openContract(source, { ...this.host, folder: join(folder, WORK_FOLDER) });
    this.#contracts.set(name, opening);
    let contract: DevContract | undefined;
    try {
      contract = await opening;
      this.stopping.throwIfAborted();
      const { packageBytes, collections } = contract.deployment;
      const terms = { ...given, name, collections: given.collections ?? collections };
      const mspIds = channelsOf(terms, shape).flatMap(({ organizations }) => organizations);
      const members = shape.organizations.filter(({ mspId }) => mspIds.includes(mspId));
      return { ...terms, package: packageBytes, launcher: await startCopies(contract, members) };
    } catch (error) {
      this.stopping.throwIfAborted();
      await contract?.stop();
      this.#contracts.delete(name);
      throw error;
    }
  }
}

type NamedSource = ContractSource & { readonly name: string };

function checkTerms({ channels = [], collections = [] }: DeployOptions): void {
  for (const [option, value] of Object.entries({ channels, collections })) {
    if (!Array.isArray(value)) throw new TypeError(`the ${option} of deploy must be a list`);
  }
  // A misspelt `memberOnlyRead` would leave private data open to all.
  checkEntries('a collection', collections, {
    name: true,
    policy: true,
    requiredPeerCount: true,
    maxPeerCount: true,
    blockToLive: true,
    memberOnlyRead: true,
    memberOnlyWrite: true,
    endorsementPolicy: true,
  });
  for (const { endorsementPolicy = {} } of collections) {
    const known = { signaturePolicy: true, channelConfigPolicy: true } as const;
    checkOptions("a collection's endorsementPolicy", endorsementPolicy, known);
  }
}

function sourceOf(code: ChaincodeSource, name: string | undefined): NamedSource {
  if (typeof code !== 'string' && !(code instanceof URL)) return inProcessSource(code, name);
  const folder = resolve(typeof code === 'string' ? code : fileURLToPath(code));
  return { folder, name: name ?? contractNameOf(folder) };
}

/** Starts a copy of the code for each peer, and gives the function that hands those out. */
async function startCopies(
  contract: DevContract,
  members: readonly OrganizationShape[],
): Promise<Chaincode['launcher']> {
  const started = new Map(
    members.map(({ mspId, peers }) => [
      mspId,
      Array.from({ length: peers }, () => contract.launcher(mspId)),
    ]),
  );
  await contract.ready();
  return (mspId) => started.get(mspId)?.pop() ?? contract.launcher(mspId);
}
