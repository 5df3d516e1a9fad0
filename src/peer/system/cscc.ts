import { ChannelConfig } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { NotHeldError } from '../../ledger/errors.js';
import { type WholeBlock, wholeBlock } from '../../wire/block.js';
import { EMPTY } from '../../wire/bytes.js';
import { openRequestEnvelope } from '../../wire/envelope.js';
import { DecodeError, messageOf } from '../../wire/errors.js';
import { Block, Envelope } from '../../wire/pb/common.js';
import { Config } from '../../wire/pb/config.js';
import { ChannelQueryResponse, JoinBySnapshotStatus, type Response } from '../../wire/pb/peer.js';
import type { OpenedProposal } from '../../wire/proposal.js';
import type { AccessControl } from '../access.js';
import type { Channels } from '../channel.js';
import type { Invocation, SystemChaincode } from '../invocation.js';
import { denialOf } from './denial.js';
import { failure, success } from './responses.js';

const WITHOUT_ARGUMENT = ['GetChannels', 'JoinBySnapshotStatus'];
const MAX_PATH_CHARACTERS = 4096;

/** `cscc`: joins this peer to channels, and reads their configuration. */
export class ChannelAdministration implements SystemChaincode {
  readonly name = 'cscc';

  constructor(
    private readonly channels: Channels,
    private readonly access: AccessControl,
  ) {}

  async invoke({ proposal }: Invocation, args: readonly Buffer[]): Promise<Response> {
    const name = args[0]?.toString();
    if (name === undefined || (args.length < 2 && !WITHOUT_ARGUMENT.includes(name))) {
      return failure(`Incorrect number of arguments, ${args.length}`);
    }
    if (proposal.chaincodeName !== this.name) {
      return failure(
        'Rejecting invoke of CSCC from another chaincode, ' +
          `original invocation for '${proposal.chaincodeName}'`,
      );
    }
    const argument = args[1] ?? EMPTY;
    switch (name) {
      case 'JoinChain':
        return this.join(proposal, argument);
      case 'GetChannels':
        return this.listChannels(proposal);
      case 'GetConfigBlock':
      case 'GetChannelConfig':
        return this.configuration(proposal, name, argument.toString());
      case 'JoinChainBySnapshot':
        return this.joinBySnapshot(proposal, argument.toString());
      case 'JoinBySnapshotStatus':
        return this.joinBySnapshotStatus(proposal);
      default:
        return failure(`Requested function ${name} not found.`);
    }
  }

  private async join(proposal: OpenedProposal, blockBytes: Buffer): Promise<Response> {
    const genesis = openGenesis(blockBytes);
    if (typeof genesis === 'string') return failure(genesis);
    const { block, channelId } = genesis;
    // Access comes first, so that only an administrator can make the peer parse certificates.
    const denial = denialOf(this.access, 'cscc/JoinChain', '', proposal);
    if (denial !== undefined) {
      return failure(`access denied for [JoinChain][${channelId}]: [${denial}]`);
    }
    const problem = configurationProblem(block);
    if (problem !== undefined) {
      return failure(
        `"JoinChain" for channelID = ${channelId} failed because of validation of configuration ` +
          `block, because of ${problem}`,
      );
    }
    return this.channels.join(block).then(
      () => success(),
      (error: unknown) => failure(messageOf(error)),
    );
  }

  private async joinBySnapshot(proposal: OpenedProposal, dir: string): Promise<Response> {
    if (dir === '') return failure('Cannot join the channel, no snapshot directory provided');
    const denial = denialOf(this.access, 'cscc/JoinChainBySnapshot', '', proposal);
    if (denial !== undefined)
      return failure(`access denied for [JoinChainBySnapshot]: [${denial}]`);
    if (dir.length > MAX_PATH_CHARACTERS) {
      return failure(`the snapshot's path may not exceed ${MAX_PATH_CHARACTERS} characters`);
    }
    return this.channels.joinBySnapshot(dir).then(
      () => success(),
      (error: unknown) => failure(messageOf(error)),
    );
  }

  /** Fabric's payload has no place for a failure, so that goes in the message. */
  private joinBySnapshotStatus(proposal: OpenedProposal): Response {
    const denial = denialOf(this.access, 'cscc/JoinBySnapshotStatus', '', proposal);
    if (denial !== undefined) return failure(`access denied for [JoinBySnapshotStatus]: ${denial}`);
    const join = this.channels.snapshotJoin;
    const status = join?.inProgress
      ? { inProgress: true, bootstrappingSnapshotDir: join.snapshotDir }
      : {};
    return { ...success(JoinBySnapshotStatus.encode(status)), message: join?.failure ?? '' };
  }

  private listChannels(proposal: OpenedProposal): Response {
    const denial = denialOf(this.access, 'cscc/GetChannels', '', proposal);
    if (denial !== undefined) return failure(`access denied for [GetChannels]: ${denial}`);
    const channels = this.channels.list().map(({ id }) => ({ channelId: id }));
    return success(ChannelQueryResponse.encode({ channels }));
  }

  private async configuration(
    proposal: OpenedProposal,
    name: 'GetConfigBlock' | 'GetChannelConfig',
    channelId: string,
  ): Promise<Response> {
    if (channelId === '') return failure('empty channel name provided');
    const proving = this.access.proveCreator(channelId, proposal);
    if (proving) await proving;
    const denial = denialOf(this.access, `cscc/${name}`, channelId, proposal);
    if (denial !== undefined)
      return failure(`access denied for [${name}][${channelId}]: ${denial}`);
    const channel = this.channels.get(channelId);
    if (!channel) return failure(`Unknown channel ID, ${channelId}`);
    if (name === 'GetChannelConfig') return success(Config.encode(channel.config.proto));
    try {
      return success(Block.encode(await channel.ledger.getConfigBlock()));
    } catch (error) {
      if (!(error instanceof NotHeldError)) throw error;
      return failure(error.message);
    }
  }
}

/** The block and its channel, or what is wrong with the bytes. */
function openGenesis(bytes: Buffer): { block: WholeBlock; channelId: string } | string {
  if (bytes.length === 0) return 'Cannot join the channel <nil> configuration block provided';
  try {
    const block = wholeBlock(Block.decodeRequest(bytes));
    const [first] = block.data.data;
    if (!first) throw new DecodeError('the block has no transaction 0');
    const { channelHeader } = openRequestEnvelope(Envelope.decodeRequest(first));
    return { block, channelId: channelHeader.channelId };
  } catch (error) {
    if (!(error instanceof DecodeError)) throw error;
    return `Failed to reconstruct the genesis block, ${error.message}`;
  }
}

function configurationProblem(block: WholeBlock): string | undefined {
  let step = 'Bad configuration envelope';
  try {
    const config = ChannelConfig.fromBlock(block);
    if (!config.application) {
      return 'Invalid configuration block, missing Application configuration group';
    }
    step = 'Failed capabilities check';
    config.requirePeerSupport();
    return undefined;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    return `${step}: [${error.message}]`;
  }
}
