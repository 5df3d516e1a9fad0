// Feeds the same blocks to each peer, and compares what they commit.
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { joinChannel } from '../../src/admin/peer/channel.js';
import { seekEnvelope } from '../../src/deliver/seek.js';
import { Cleanup } from '../../src/runtime/cleanup.js';
import { dial } from '../../src/runtime/grpc/client.js';
import { blockMetadata, validationCodes } from '../../src/wire/block.js';
import { Block, BlockMetadataIndex } from '../../src/wire/pb/common.js';
import { DeliverService, TxValidationCode } from '../../src/wire/pb/peer.js';
import { Random } from '../simulation/random.js';
import type { TestChannel } from '../support/channel.js';
import { type NodePlan, raftChannel, startEitherPeer } from '../support/either-node.js';
import { type Cast, createCast } from './cast.js';
import { Feed } from './feed.js';
import { type GeneratedBlock, Generator } from './generator.js';
import { OldGenerator } from './old-channels/generator.js';
import { type Level, oldChannel } from './old-channels/governance.js';

const BLOCK_TIMEOUT_MS = 60_000;
/** Blocks sent together overlap in ledgerd's pipeline. */
const BURSTS = [1, 1, 2, 4];

export interface Run {
  readonly seed: number;
  /** At least this many. */
  readonly transactions: number;
  /** For the peers' data and logs. */
  readonly folder: string;
  /** The folder of Fabric's binaries. Without it, ledgerd runs alone. */
  readonly fabric?: string;
  /** Starts the channel at these capabilities, and raises them to V2_0 over the run. */
  readonly from?: Level;
}

export interface Verdicts {
  readonly codes: Buffer;
  readonly commitHash: string;
}

export interface Outcome extends GeneratedBlock {
  readonly number: bigint;
  readonly ledgerd: Verdicts;
  readonly fabric?: Verdicts;
}

/** Yields each block once every peer has committed it. */
export async function* commitGenerated(run: Run): AsyncGenerator<Outcome> {
  const { seed, transactions, folder, fabric } = run;
  const cleanup = new Cleanup();
  try {
    const [cast, random] = [createCast(), new Random(seed)];
    const feed = new Feed(cast.ordererOrg.orderer);
    const address = await feed.server.listen();
    cleanup.defer(() => feed.server.stop());
    const { channel, generator } = stage(run, random, cast, address);
    feed.tip = channel.genesis.header;
    const plan = (name: string) => ({ org: cast.orgs[0], home: join(folder, name), cleanup });
    const ours = await follow(channel, plan('ledgerd'));
    const theirs = fabric ? await follow(channel, { ...plan('fabric'), fabric }) : undefined;
    for (let sent = 0; sent < transactions;) {
      const burst = Array.from({ length: random.pick(BURSTS) }, () => {
        const block = generator.next();
        const envelopes = block.transactions.map(({ envelope }) => envelope);
        return { ...block, number: feed.append(envelopes, block.isConfig) };
      });
      for (const block of burst) {
        const outcome = {
          ...block,
          ledgerd: await ours(block.number),
          fabric: await theirs?.(block.number),
        };
        generator.learn(block.number, block, outcome.ledgerd.codes);
        sent += block.transactions.length;
        yield outcome;
      }
    }
  } finally {
    await cleanup.run();
  }
}

function stage({ from, fabric, transactions }: Run, random: Random, cast: Cast, address: string) {
  if (!from) {
    const channel = raftChannel(cast, address);
    return { channel, generator: new Generator(random, cast, channel.config, isVersion2(fabric)) };
  }
  if (fabric && !isVersion2(fabric)) throw new Error('Channels below V2_0 need Fabric 2.5');
  const { channel, governance } = oldChannel(from, random, cast, address);
  return { channel, generator: new OldGenerator(random, governance, transactions) };
}

/** One line for each code that differs, or else for the commit hash. */
export function disagreements(
  { number, transactions, ledgerd }: Outcome,
  fabric: Partial<Verdicts>,
): string[] {
  const lines = transactions.flatMap(({ story }, at) => {
    const [ours, theirs] = [ledgerd, fabric].map(({ codes }) => TxValidationCode[codes[at]]);
    return ours === theirs
      ? []
      : [`block ${number}, transaction ${at}: ledgerd ${ours}, Fabric ${theirs} (${story})`];
  });
  const { commitHash = ledgerd.commitHash } = fabric;
  if (lines.length > 0 || commitHash === ledgerd.commitHash) return lines;
  return [
    `block ${number}: the commit hash is ${ledgerd.commitHash} in ledgerd, ${commitHash} in Fabric`,
  ];
}

function isVersion2(fabric: string | undefined): boolean {
  if (!fabric) return false;
  const version = execFileSync(join(fabric, 'peer'), ['version'], { env: {}, encoding: 'utf8' });
  return /Version: v?2\./.test(version);
}

/** Starts and joins a peer. The function returned waits for its next block. */
async function follow({ channelId, genesis }: TestChannel, plan: NodePlan) {
  const { address } = await startEitherPeer(plan);
  const signer = plan.org.admin;
  await joinChannel({ signer, peer: { address } }, Block.encode(genesis));
  const client = await dial({ address, connectTimeoutMs: BLOCK_TIMEOUT_MS });
  plan.cleanup.defer(() => client.close());
  const stream = client.duplex(DeliverService.deliver);
  plan.cleanup.defer(() => stream.cancel());
  await stream.send(seekEnvelope({ channelId, start: 1n, stop: 2n ** 64n - 1n }, plan.org.client));

  return async (number: bigint): Promise<Verdicts> => {
    const timer = new AbortController();
    const silence = sleep(BLOCK_TIMEOUT_MS, undefined, timer);
    const answer = await Promise.race([stream.next(), silence]).catch(() => undefined);
    timer.abort();
    const block = answer?.value?.block;
    if (!block)
      throw new Error(`${plan.fabric ? 'Fabric' : 'ledgerd'} did not commit block ${number}`);
    const { value } = blockMetadata(block, BlockMetadataIndex.COMMIT_HASH);
    return { codes: Buffer.from(validationCodes(block)), commitHash: value.toString('hex') };
  };
}
