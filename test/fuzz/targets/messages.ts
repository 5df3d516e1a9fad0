// What nodes and clients send to one another.
import { expect } from 'vitest';
import { genesisBlock } from '../../../src/admin/configtx/genesis.js';
import { jsonToProto, protoToJson } from '../../../src/admin/configtxlator/translate.js';
import { channelCreationTransaction } from '../../../src/admin/system-channel/transactions.js';
import { ChannelConfig } from '../../../src/channel/config.js';
import { ConfigError } from '../../../src/channel/errors.js';
import { previewUpdate, proposeUpdate } from '../../../src/channel/update.js';
import { blockDetail } from '../../../src/console/views/block.js';
import { BadBlockError, verifyGenesisBlock, verifyLoneBlock } from '../../../src/deliver/verify.js';
import { draftOf, proposalOf } from '../../../src/orderer/consensus/bft/chain/blocks.js';
import { openRequest } from '../../../src/orderer/consensus/bft/chain/requests.js';
import { metadataOf } from '../../../src/orderer/consensus/bft/core/proposal.js';
import { parseMessage as parseBftMessage } from '../../../src/orderer/consensus/bft/replica.js';
import { parseMessage } from '../../../src/orderer/consensus/raft/core/messages.js';
import { openJoinBlock } from '../../../src/orderer/participation/join-block.js';
import { proposeChannel } from '../../../src/orderer/system-channel/template.js';
import { openTransaction } from '../../../src/peer/commit/open.js';
import { filterBlock } from '../../../src/peer/events/filtered-block.js';
import { readClaim } from '../../../src/peer/gossip/alive.js';
import { asOrdered } from '../../../src/peer/gossip/channel/as-ordered.js';
import { Refusal } from '../../../src/peer/gossip/messages.js';
import { FrameReader, frame } from '../../../src/runtime/grpc/direct/frames.js';
import { StatusError } from '../../../src/runtime/grpc/status.js';
import { decodeBlock } from '../../../src/wire/block.js';
import { openEnvelope } from '../../../src/wire/envelope.js';
import { DecodeError } from '../../../src/wire/errors.js';
import { BftMessage, Proposal, ViewMetadata } from '../../../src/wire/pb/bft.js';
import { Block, Envelope } from '../../../src/wire/pb/common.js';
import { Config, ConfigUpdate, ConfigUpdateEnvelope } from '../../../src/wire/pb/config.js';
import * as gossip from '../../../src/wire/pb/gossip.js';
import { BatchSize } from '../../../src/wire/pb/orderer.js';
import { SignedProposal } from '../../../src/wire/pb/peer.js';
import { ConfChange, RaftMessage } from '../../../src/wire/pb/raft.js';
import { buildProposal, openProposal } from '../../../src/wire/proposal.js';
import {
  computeUpdate,
  createChannel,
  groupAt,
  setValue,
  signUpdate,
} from '../../support/channel.js';
import type { Target } from '../run.js';
import { block, config, genesis, ordererOrg, org, transaction } from './chain.js';
import { bytes } from './shapes.js';

const update = computeUpdate(config, (root) => {
  const size = { maxMessageCount: 5, absoluteMaxBytes: 9000, preferredMaxBytes: 900 };
  setValue(groupAt(root, 'Orderer'), 'BatchSize', BatchSize.encode(size));
});
const { profile } = createChannel({ orgs: [org], ordererOrg });
const consortiums = { Traders: profile.application?.organizations ?? [] };
const system = ChannelConfig.fromBlock(genesisBlock('system', { ...profile, consortiums }));
const unsigned = channelCreationTransaction('new', { ...profile, consortium: 'Traders' });
const creation = ConfigUpdateEnvelope.decode(openEnvelope(Envelope.decode(unsigned)).data);
const call = { channelId: 'c', chaincodeName: 'n', args: ['f', 'a'] };

export const MESSAGES: Record<string, Target> = {
  proposal: {
    seeds: [SignedProposal.encode(buildProposal(call, org.client).signed)],
    parse: (input) => openProposal(SignedProposal.decode(input)),
    refusals: [DecodeError],
  },
  'transaction, as validated': { seeds: [transaction], parse: openTransaction },
  'block, as verified': {
    seeds: [Block.encode(block)],
    parse: (input) => verifyLoneBlock(config, asOrdered(decodeBlock(input))),
    refusals: [DecodeError, BadBlockError],
    share: 0.5,
  },
  'block, as filtered and shown': {
    seeds: [Block.encode(block)],
    parse: (input) => [filterBlock(decodeBlock(input), 'c'), blockDetail(decodeBlock(input))],
    refusals: [DecodeError],
    share: 0.5,
  },
  'genesis block': {
    seeds: [Block.encode(genesis)],
    parse: (input) => verifyGenesisBlock('mychannel', openJoinBlock(Block.decode(input)).block),
    refusals: [DecodeError, BadBlockError, ConfigError],
    share: 0.1,
  },
  configuration: {
    seeds: [Block.encode(genesis)],
    parse: (input) => ChannelConfig.fromBlock(Block.decode(input)).requireOrdererSupport(),
    refusals: [DecodeError, ConfigError],
    share: 0.2,
  },
  'configuration update': {
    seeds: [ConfigUpdate.encode(update)],
    parse: (input) => previewUpdate(config, ConfigUpdate.decode(input)),
    refusals: [DecodeError, ConfigError],
    share: 0.2,
  },
  'signed configuration update': {
    seeds: [Envelope.encode(signUpdate(update, [ordererOrg.admin]))],
    parse: (input) => proposeUpdate(config, Envelope.decode(input)),
    refusals: [DecodeError, ConfigError],
    share: 0.2,
  },
  'channel creation': {
    seeds: [Envelope.encode(signUpdate(ConfigUpdate.decode(creation.configUpdate), [org.admin]))],
    parse: (input) => proposeChannel(system, openEnvelope(Envelope.decode(input))),
    refusals: [DecodeError, ConfigError],
    share: 0.1,
  },
  'protobuf to JSON': {
    seeds: [Block.encode(genesis)],
    parse: (input) => protoToJson(Block, input),
    refusals: [DecodeError, ConfigError, Error],
    share: 0.2,
  },
  'JSON to protobuf': {
    seeds: [protoToJson(Config, Config.encode(config.proto))],
    parse: (input) => jsonToProto(Config, input),
    refusals: [DecodeError, ConfigError, Error, SyntaxError],
    share: 0.2,
  },
  'gRPC frames': {
    seeds: [Buffer.concat([frame(bytes('one'), 9), frame(bytes(''), 9), frame(bytes('two'), 9)])],
    parse(input) {
      const [whole, cut] = [new FrameReader(99), new FrameReader(99)];
      const pieces = [input.subarray(0, 7), input.subarray(7)].flatMap((it) => cut.read(it));
      expect(Buffer.concat(pieces).equals(Buffer.concat(whole.read(input)))).toBe(true);
    },
    refusals: [StatusError],
  },
  'Raft message': {
    seeds: [
      {
        type: 3,
        entries: [{ index: 1n, term: 1n, type: 1, data: ConfChange.encode({ nodeId: 3n }) }],
      },
      { type: 7, snapshot: { metadata: { index: 4n, term: 1n, confState: { voters: [1n, 2n] } } } },
    ].map((it) => RaftMessage.encode({ from: 1n, to: 2n, term: 1n, ...it })),
    parse: (input) => parseMessage(input, 1n, 2n),
    refusals: [DecodeError],
  },
  'BFT message': {
    seeds: [
      {
        prePrepare: {
          seq: 1n,
          proposal: { metadata: ViewMetadata.encode({ latestSequence: 1n, blackList: [2n] }) },
        },
      },
      {
        commit: { view: 1n, seq: 2n, digest: 'ab', signature: { signer: 1n, value: Buffer.of(1) } },
      },
    ].map((it) => BftMessage.encode(it)),
    parse(input) {
      const proposal = parseBftMessage(input).prePrepare?.proposal;
      return proposal && metadataOf(proposal);
    },
    refusals: [DecodeError],
  },
  'BFT proposal': {
    seeds: [
      Proposal.encode(
        proposalOf(
          {
            header: block.header,
            transactions: block.data.data,
            lastConfig: 0n,
            viewMetadata: Buffer.of(16, 1),
          },
          0n,
        ),
      ),
    ],
    parse: (input) => draftOf(Proposal.decode(input)),
    refusals: [DecodeError, BadBlockError],
  },
  'BFT request': { seeds: [transaction], parse: openRequest, refusals: [DecodeError] },
  'gossip alive message': {
    seeds: [
      gossip.GossipMessage.encode({
        aliveMsg: { membership: { endpoint: 'a:1', pkiId: Buffer.alloc(32) }, timestamp: {} },
      }),
    ],
    parse: (payload) => readClaim(gossip.Envelope.create({ payload })),
    refusals: [DecodeError, Refusal],
  },
};
