// The endorsing half of a peer on a real ledger. Blocks are committed by hand, without validation,
// and user chaincode is a script of simulator calls that runs in this process.
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { ChannelConfig } from '../../src/channel/config.js';
import { pooledVerifier } from '../../src/crypto/verifier.js';
import type { PrivateWrites } from '../../src/ledger/commit/request.js';
import { LedgerProvider } from '../../src/ledger/provider.js';
import { openDatabase } from '../../src/ledger/storage/database.js';
import { AccessControl } from '../../src/peer/access.js';
import { parsePackage } from '../../src/peer/chaincode/package.js';
import type { ChaincodeDefinitions, ChaincodeRuntime } from '../../src/peer/chaincode/runtime.js';
import { PackageStore } from '../../src/peer/chaincode/store.js';
import type { Channels, CommittedBlock, PeerChannel } from '../../src/peer/channel.js';
import { Endorser, type EndorserOptions } from '../../src/peer/endorse/endorser.js';
import type { Invocation } from '../../src/peer/invocation.js';
import { createLifecycle } from '../../src/peer/lifecycle/lifecycle.js';
import { PrivateData } from '../../src/peer/private-data/private-data.js';
import { TRANSIENT_FORMAT, TransientStore } from '../../src/peer/private-data/transient-store.js';
import { ChannelAdministration } from '../../src/peer/system/cscc.js';
import { LedgerQueries } from '../../src/peer/system/qscc.js';
import { failure, success } from '../../src/peer/system/responses.js';
import { signedByOutOf } from '../../src/policy/language.js';
import { silentLogger } from '../../src/runtime/logging/logger.js';
import { disabledMetrics } from '../../src/runtime/metrics.js';
import { blockHeaderHash, buildBlock, setMetadataSlot } from '../../src/wire/block.js';
import type { Init } from '../../src/wire/codec.js';
import { BlockMetadataIndex, Envelope, type Block } from '../../src/wire/pb/common.js';
import {
  ApproveChaincodeDefinitionForMyOrgArgs,
  CommitChaincodeDefinitionArgs,
} from '../../src/wire/pb/lifecycle.js';
import {
  ChaincodeAction,
  ChaincodeEvent,
  ProposalResponsePayload,
  type ProposalResponse,
} from '../../src/wire/pb/peer.js';
import {
  MSPPrincipal,
  MSPRole,
  MSPRoleType,
  SignaturePolicyEnvelope,
} from '../../src/wire/pb/policies.js';
import { buildProposal, type OpenedProposal } from '../../src/wire/proposal.js';
import { decodeReadWriteSet } from '../../src/wire/rwset.js';
import type { Signer } from '../../src/wire/signing.js';
import { buildTransactionPayload } from '../../src/wire/transaction.js';
import type { TestOrganization } from './organizations.js';

export type EndorsingPeer = Awaited<ReturnType<typeof startEndorsingPeer>>;
export type Definition = Init<ApproveChaincodeDefinitionForMyOrgArgs>;

export interface Answer extends ProposalResponse {
  proposal: OpenedProposal;
}

export interface CallOptions {
  /** The first channel that the peer joined, by default. */
  channelId?: string;
  /** The administrator of the peer's organisation, by default. */
  signer?: Signer;
  transient?: Map<string, Buffer>;
}

interface DefineOptions extends CallOptions {
  approveOnly?: boolean;
  /** Other peers that get the same blocks. */
  alsoOn?: EndorsingPeer[];
}

export async function startEndorsingPeer(
  org: TestOrganization,
  { devMode = false, ...overrides }: Partial<EndorserOptions> & { devMode?: boolean } = {},
) {
  const dir = await mkdtemp(join(tmpdir(), 'ledgerd-endorser-'));
  const { channels, listeners, close } = await openChannels(dir);
  const access = new AccessControl(org.msp, channels);
  const packages = await PackageStore.open(dir);
  const logger = silentLogger;
  const lifecycle = createLifecycle({
    mspId: org.mspId,
    channels,
    access,
    packages,
    fileSystemPath: dir,
    devMode,
    logger,
    metrics: disabledMetrics,
  });
  const { definitions } = lifecycle;
  const system = [
    lifecycle.chaincode,
    new LedgerQueries(channels, access),
    new ChannelAdministration(channels, access),
  ];
  const running = new Set<string>();
  const runtime: ChaincodeRuntime = {
    async invoke(invocation, name, { args }) {
      const builtIn = system.find((chaincode) => chaincode.name === name);
      if (builtIn) return { response: await builtIn.invoke(invocation, args), event: undefined };
      return runScript(definitions, invocation, JSON.parse(String(args[1])) as string[][]);
    },
    install: async (bytes) => packages.save((await parsePackage(bytes)).metadata.label, bytes),
    launch: (packageId) => Promise.resolve(void running.add(packageId)),
    retire: (packageId) => Promise.resolve(void running.delete(packageId)),
  };
  lifecycle.start(runtime);
  const endorser = new Endorser({
    channels,
    access,
    definitions,
    runtime,
    logger,
    localMsp: org.msp,
    signer: org.peer,
    verifier: pooledVerifier(),
    authFilters: ['DefaultAuth', 'ExpirationCheck', 'TimeWindowCheck'],
    timeWindowMs: 15 * 60_000,
    endorsementPlugins: ['escc'],
    metrics: disabledMetrics,
    ...overrides,
  });

  async function call(
    chaincodeName: string,
    args: (Buffer | string)[],
    options: CallOptions = {},
  ): Promise<Answer> {
    const { channelId = channels.list()[0]?.id ?? '', signer = org.admin, transient } = options;
    const proposal = buildProposal({ channelId, chaincodeName, args, transient }, signer);
    return { ...(await endorser.processProposal(proposal.signed)), proposal };
  }

  /** Appends an endorsed transaction as a block of its own. */
  async function commit(answer: Answer, { announce = true } = {}) {
    const channel = channels.get(answer.proposal.channelHeader.channelId);
    if (!channel || !answer.endorsement)
      throw new Error(`not endorsed: ${answer.response?.message}`);
    const committed = await appendBlock(channel, answer);
    if (announce) for (const listener of listeners.get(channel) ?? []) listener(committed);
  }

  async function stop() {
    await lifecycle.stop();
    await close();
    await rm(dir, { recursive: true, force: true });
  }

  return { org, channels, endorser, definitions, packages, running, call, commit, stop };
}

/** Approves a definition for the peer's organisation and commits it, in two blocks. */
export async function define(
  peer: EndorsingPeer,
  definition: Definition,
  { approveOnly = false, alsoOn = [], ...options }: DefineOptions = {},
) {
  async function submit(name: string, input: Buffer) {
    const answer = await peer.call('_lifecycle', [name, input], options);
    for (const committer of [peer, ...alsoOn]) await committer.commit(answer);
  }
  await submit(
    'ApproveChaincodeDefinitionForMyOrg',
    ApproveChaincodeDefinitionForMyOrgArgs.encode(definition),
  );
  if (approveOnly) return;
  await submit('CommitChaincodeDefinition', CommitChaincodeDefinitionArgs.encode(definition));
}

export function actionOf({ payload }: ProposalResponse): ChaincodeAction {
  return ChaincodeAction.decode(ProposalResponsePayload.decode(payload).extension);
}

async function openChannels(dir: string) {
  const provider = await LedgerProvider.open({
    dir: join(dir, 'ledgers'),
    history: false,
    blockToLive: () => Promise.resolve(0n),
    logger: silentLogger,
    metrics: disabledMetrics,
  });
  const database = await openDatabase(join(dir, 'transient'), TRANSIENT_FORMAT);
  const listeners = new Map<PeerChannel, Set<(block: CommittedBlock) => void>>();
  const onOpen: ((channel: PeerChannel) => void)[] = [];
  const channels: Channels = {
    list: () => [...listeners.keys()],
    get: (id) => channels.list().find((channel) => channel.id === id),
    onOpen: (listener) => void onOpen.push(listener),
    async join(genesis: Block) {
      const config = ChannelConfig.fromBlock(genesis);
      const id = config.channelId;
      const own = new Set<(block: CommittedBlock) => void>();
      const ledger = await provider.create(id, genesis);
      const transient = new TransientStore(database, id);
      const { signal } = new AbortController();
      const quiet = { logger: silentLogger, metrics: disabledMetrics };
      const channel: PeerChannel = {
        id,
        config,
        ledger,
        transient,
        privateData: new PrivateData({ mspId: '', ledger, transient, signal, ...quiet }),
        onCommit(listener) {
          own.add(listener);
          return () => own.delete(listener);
        },
      };
      listeners.set(channel, own);
      for (const listener of onOpen) listener(channel);
      return channel;
    },
  };
  return { channels, listeners, close: () => Promise.all([provider.close(), database.close()]) };
}

async function appendBlock(
  { ledger, transient }: PeerChannel,
  answer: Answer,
): Promise<CommittedBlock> {
  const { txId } = answer.proposal.channelHeader;
  const privateData: PrivateWrites[] = [];
  for (const { namespace, collections } of decodeReadWriteSet(actionOf(answer).results)) {
    for (const { name: collection, privateHash: hash } of collections) {
      const rwset = await transient.find({ txId, namespace, collection, hash });
      if (rwset) privateData.push({ txIndex: 0, namespace, collection, rwset });
    }
  }
  const payload = buildTransactionPayload(answer.proposal, answer.payload, []);
  const number = ledger.height;
  const previous = blockHeaderHash((await ledger.getBlock(number - 1n)).header);
  const block = buildBlock(number, previous, [Envelope.encode({ payload })]);
  setMetadataSlot(block, BlockMetadataIndex.TRANSACTIONS_FILTER, Buffer.of(0));
  const result = await ledger.commit({ block, privateData });
  const transactions = result.codes.map((code) => ({ txId, code }));
  return { ...result, number, transactions, configChanged: false };
}

/** Each step is a name and its arguments. The response lists what each step gave. */
async function runScript(
  definitions: ChaincodeDefinitions,
  invocation: Invocation,
  steps: string[][],
) {
  const results: (string | null)[] = [];
  let event: ChaincodeEvent | undefined;
  for (const [step = '', first = '', second = ''] of steps) {
    if (step === 'crash') throw new Error(first);
    if (step === 'fail') return { response: failure(first, Number(second || 500)), event };
    if (step === 'event') event = ChaincodeEvent.create({ eventName: first });
    else results.push((await runStep(definitions, invocation, step, first, second)) ?? null);
  }
  return { response: success(Buffer.from(JSON.stringify(results))), event };
}

async function runStep(
  definitions: ChaincodeDefinitions,
  invocation: Invocation,
  step: string,
  first: string,
  second: string,
) {
  const { simulator, proposal } = invocation;
  const name = proposal.chaincodeName;
  if (!simulator) throw new Error('there is no simulator');
  switch (step) {
    case 'get':
      return (await simulator.getState(name, first))?.toString();
    case 'put':
      simulator.putState(name, first, Buffer.from(second));
      return undefined;
    case 'keyPolicy':
      simulator.putStateMetadata(
        name,
        first,
        new Map([['VALIDATION_PARAMETER', peerPolicy(second)]]),
      );
      return undefined;
    case 'access':
      return JSON.stringify(await definitions.collectionAccess(invocation, name, first));
    case 'getPrivate':
      return (await simulator.getPrivateData(name, first, second))?.toString();
    case 'hashPrivate':
      return (await simulator.getPrivateDataHash(name, first, second))?.toString('hex') ?? '';
    case 'putPrivate':
      await simulator.putPrivateData(
        name,
        first,
        second,
        proposal.transient.get('value') ?? Buffer.of(1),
      );
      return undefined;
    default:
      throw new Error(`there is no step ${step}`);
  }
}

function peerPolicy(mspIdentifier: string): Buffer {
  const principal = MSPRole.encode({ mspIdentifier, role: MSPRoleType.PEER });
  return SignaturePolicyEnvelope.encode(signedByOutOf(1, [MSPPrincipal.create({ principal })]));
}
