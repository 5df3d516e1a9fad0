import {
  type BlockRequest,
  fetchBlock,
  getChannelInfo,
  joinBySnapshot,
  joinBySnapshotStatus,
  joinChannel,
  listChannels,
} from '../../admin/peer/channel.js';
import { signConfigUpdate, updateChannel } from '../../admin/peer/config-update.js';
import type { OrdererAccess, PeerAccess } from '../../admin/peer/connection.js';
import { FOREVER } from '../../deliver/seek.js';
import { messageOf } from '../../wire/errors.js';
import { Block, BlockchainInfo } from '../../wire/pb/common.js';
import type { Command } from '../context.js';
import { duration, text, toggle } from './flags.js';
import { goJson } from './go-json.js';
import type { Session } from './session.js';
import { verb, verbGroup } from './verb.js';

/** The profile of configtx.yaml that Fabric's `create` falls back on. */
const DEFAULT_PROFILE = 'SampleSingleMSPChannel';

const channelID = text('The channel', 'c');
const file = text('The file that holds the update', 'f');

const join = verb({
  summary: 'Join the peer to a channel',
  examples: ['peer channel join -b mychannel.block'],
  flags: { blockpath: text("The file that holds the channel's genesis block", 'b') },
  async run(session, { blockpath }): Promise<void> {
    if (!blockpath) throw new Error('Must supply genesis block path, with -b');
    const genesis = session.read(blockpath, 'genesis block file not found');
    const access = session.peer();
    session.activity.begin(`Waiting for ${access.peer.address} to join`);
    await joinChannel(access, genesis);
    session.logger.info('Successfully submitted proposal to join channel');
  },
});

const joinbysnapshot = verb({
  summary: 'Join the peer to a channel from a snapshot, without the blocks before it',
  examples: ['peer channel joinbysnapshot --snapshotpath /var/snapshots/mychannel/1000'],
  flags: { snapshotpath: text("The snapshot's folder, on the peer's machine") },
  async run(session, { snapshotpath }): Promise<void> {
    if (!snapshotpath) {
      throw new Error(
        "the required parameter 'snapshotpath' is empty. Rerun the command with --snapshotpath flag",
      );
    }
    await joinBySnapshot(session.peer(), snapshotpath);
    session.logger.info('Successfully submitted proposal to join channel');
    session.logger.info(
      'The joinbysnapshot operation is in progress. ' +
        'Use "peer channel joinbysnapshotstatus" to check the status.',
    );
  },
});

const joinbysnapshotstatus = verb({
  summary: 'Say whether a join by snapshot is under way, and why the last one failed',
  examples: ['peer channel joinbysnapshotstatus'],
  flags: {},
  async run(session): Promise<void> {
    const status = await joinBySnapshotStatus(session.peer());
    session.print(
      status.inProgress
        ? `A joinbysnapshot operation is in progress for snapshot at ${status.bootstrappingSnapshotDir}`
        : 'No joinbysnapshot operation is in progress',
    );
    if (status.failure) session.logger.warn(status.failure);
  },
});

const list = verb({
  summary: 'List the channels that the peer has joined',
  flags: {},
  async run(session): Promise<void> {
    session.print('Channels peers has joined: ', ...(await listChannels(session.peer())));
  },
});

const getinfo = verb({
  summary: "Print the height and the latest hashes of the peer's copy of a channel",
  examples: ['peer channel getinfo -c mychannel'],
  flags: { channelID },
  async run(session, flags): Promise<void> {
    const channelId = channelOf(flags);
    session.print(
      `Blockchain info: ${goJson(BlockchainInfo, await getChannelInfo(session.peer(), channelId))}`,
    );
  },
});

const fetch = verb({
  summary: 'Write a block to a file, from the orderer of -o or else from the peer',
  examples: [
    'peer channel fetch newest -c mychannel',
    `peer channel fetch config config.block -c mychannel \\\n  -o orderer.example.com:7050 --tls --cafile orderer-ca.pem`,
  ],
  operands: ['<newest|oldest|config|NUMBER>', '[output file]'],
  surplus: 'refuse',
  flags: { channelID, bestEffort: toggle('Ask even an orderer that is cut off from consensus') },
  async run(session, flags, [target, output]): Promise<void> {
    if (!target) throw new Error('fetch target required, oldest, newest, config, or a number');
    const request = {
      channelId: channelOf(flags),
      block: blockNamed(target),
      bestEffort: flags.bestEffort,
      onConfigFound: (number: bigint): void =>
        session.logger.info(`Retrieving last config block: ${number}`),
    };
    session.activity.begin(`Waiting for block ${target} of ${request.channelId}`);
    const block = await fetchBlock(blockSource(session), request);
    session.logger.info(`Received block: ${block.header?.number}`);
    session.write(output ?? `${request.channelId}_${target}.block`, Block.encode(block));
  },
});

const update = verb({
  summary: 'Sign a configuration update and send it to the orderer',
  examples: [
    `peer channel update -f update.tx -c mychannel \\\n  -o orderer.example.com:7050 --tls --cafile orderer-ca.pem`,
  ],
  flags: { channelID, file },
  async run(session, flags): Promise<void> {
    const channelId = channelOf(flags);
    const transaction = readUpdate(session, flags.file);
    const orderer = requiredOrderer(session);
    session.activity.begin(`Sending the update to ${orderer.orderer.address}`);
    await updateChannel(orderer, channelId, transaction);
    session.logger.info('Successfully submitted channel update');
  },
});

const signconfigtx = verb({
  summary: 'Add a signature to a configuration update, in place',
  examples: ['peer channel signconfigtx -f update.tx'],
  flags: { file },
  run(session, flags): void {
    const signed = signConfigUpdate(readUpdate(session, flags.file), session.signer());
    session.replace(flags.file, signed);
  },
});

const timeout = duration('How long to wait for the genesis block', '10s');

const create = verb({
  summary:
    'Ask an orderer that has a system channel for a new channel, and write its genesis block',
  examples: [
    `peer channel create -f create.tx -c mychannel \\\n  -o orderer.example.com:7050 --tls --cafile orderer-ca.pem`,
  ],
  flags: {
    channelID,
    file: text(
      `The file from configtxgen -outputCreateChannelTx; else the profile ${DEFAULT_PROFILE} is used`,
      'f',
    ),
    outputBlock: text('Where to write the genesis block, instead of <channel>.block'),
    timeout: { ...timeout, option: { ...timeout.option, alias: 't' } },
  },
  async run(session, flags): Promise<void> {
    const channelId = channelOf(flags);
    const transaction = flags.file
      ? readUpdate(session, flags.file)
      : await defaultCreation(session, channelId);
    const orderer = requiredOrderer(session);
    const { createChannel } = await import('../../admin/system-channel/create.js');
    session.activity.begin(`Sending the request to ${orderer.orderer.address}`);
    const block = await createChannel(orderer, {
      channelId,
      transaction,
      timeoutMs: flags.timeout,
      onAccepted: () => session.activity.begin(`Waiting for block 0 of ${channelId}`),
    });
    session.logger.info('Received block: 0');
    try {
      session.write(flags.outputBlock || `${channelId}.block`, Block.encode(block));
    } catch (cause) {
      const advice = `The channel was created: get its block with "peer channel fetch 0 -c ${channelId}"`;
      throw new Error(`${messageOf(cause)}. ${advice}`, { cause });
    }
  },
});

export const run: Command = verbGroup('peer channel', {
  join,
  joinbysnapshot,
  joinbysnapshotstatus,
  list,
  getinfo,
  fetch,
  update,
  signconfigtx,
  create,
});

function channelOf({ channelID }: { channelID: string }): string {
  if (!channelID) throw new Error('Must supply channel ID, with -c');
  return channelID;
}

function namedOrderer(session: Session): OrdererAccess | undefined {
  const { address, ...transport } = session.orderer();
  return address ? { signer: session.signer(), orderer: { ...transport, address } } : undefined;
}

function requiredOrderer(session: Session): OrdererAccess {
  const access = namedOrderer(session);
  if (!access) throw new Error('Must supply the orderer, with -o');
  return access;
}

async function defaultCreation(session: Session, channelId: string): Promise<Buffer> {
  const { loadChannelProfile } = await import('../../admin/configtx/file.js');
  const { channelCreationTransaction } = await import('../../admin/system-channel/transactions.js');
  const warn = (message: string): void => session.logger.warn(message);
  try {
    const profile = loadChannelProfile(DEFAULT_PROFILE, {
      cwd: session.path(),
      env: session.env,
      warn,
    });
    return channelCreationTransaction(channelId, profile);
  } catch (cause) {
    const problem = `without -f, the channel is made from the profile ${DEFAULT_PROFILE}`;
    throw new Error(`${problem}: ${messageOf(cause)}`, { cause });
  }
}

/** As in Fabric, the peer stands in for an orderer that is named without a port. */
function blockSource(session: Session): OrdererAccess | PeerAccess {
  const access = namedOrderer(session);
  if (access?.orderer.address.includes(':')) return access;
  if (access) session.logger.warn('-o has no effect without a port: the peer is asked instead');
  return session.peer();
}

function blockNamed(target: string): BlockRequest['block'] {
  if (target === 'oldest' || target === 'newest' || target === 'config') return target;
  if (/^\+?\d+$/.test(target) && BigInt(target) <= FOREVER) return BigInt(target);
  throw new Error(`fetch target illegal: ${target}. Give oldest, newest, config, or a number`);
}

function readUpdate(session: Session, path: string): Buffer {
  if (!path)
    throw new Error('Invalid channel create transaction : No configtx file name supplied, with -f');
  return session.read(path, 'channel create configuration tx file not found');
}
