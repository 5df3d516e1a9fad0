// Reading a live channel's configuration, and seeing an update through until it is in force.
import { setTimeout as sleep } from 'node:timers/promises';
import { ChannelConfig } from '../../channel/config.js';
import { ConfigError } from '../../channel/errors.js';
import { formatDuration } from '../../runtime/settings/duration.js';
import { lastConfigIndex, openTransactionAt } from '../../wire/block.js';
import { buildEnvelope } from '../../wire/envelope.js';
import { messageOf } from '../../wire/errors.js';
import { type Block, Envelope, HeaderType, Status } from '../../wire/pb/common.js';
import { ConfigEnvelope, ConfigUpdateEnvelope } from '../../wire/pb/config.js';
import type { Signer } from '../../wire/signing.js';
import { type BlockRequest, fetchBlock, RefusedBlockError } from '../peer/channel.js';
import { openUpdate } from '../peer/config-update.js';
import type { OrdererAccess, PeerAccess } from '../peer/connection.js';
import { dialOrderingOf, type OrdererChoice } from '../peer/ordering.js';
import { review } from './proposal.js';

const POLL_INTERVAL_MS = 200;

export interface ChannelAccess {
  readonly channelId: string;
  /** The node that the configuration is read from. */
  readonly source: PeerAccess | OrdererAccess;
  /** For each request, and for an update to come into force. */
  readonly timeoutMs: number;
  readonly bestEffort?: boolean;
}

export interface ConfigBlock {
  readonly number: bigint;
  readonly config: ChannelConfig;
  /** The encoded `ConfigUpdate` that led to it. A genesis block has none. */
  readonly update: Buffer | undefined;
}

export async function fetchConfig(access: ChannelAccess): Promise<ConfigBlock> {
  return openConfigBlock(await read(access, 'config'));
}

export function resultsFrom({ update }: ConfigBlock, transaction: Buffer): boolean {
  return update?.equals(openUpdate(transaction).update.configUpdate) ?? false;
}

/**
 * Hands a signed update to an orderer, and waits until `access.source` has the block that results.
 * Resolves to undefined if that shows only in that the signer may no longer read the channel.
 */
export async function submitUpdate(
  access: ChannelAccess,
  orderer: OrdererChoice,
  current: ChannelConfig,
  transaction: Buffer,
): Promise<ConfigBlock | undefined> {
  const { channelId, source, timeoutMs } = access;
  const { next } = review(current, transaction);
  const data = ConfigUpdateEnvelope.encode(openUpdate(transaction).update);
  const envelope = buildEnvelope(
    { type: HeaderType.CONFIG_UPDATE, channelId },
    data,
    source.signer,
  );
  // A BFT orderer that has already applied the update refuses it, so no quorum can be demanded.
  const ordering = await dialOrderingOf(orderer, current, 'one');
  try {
    await ordering.send(envelope, timeoutMs);
  } finally {
    ordering.close();
  }
  const losesAccess = mayRead(current, source.signer) && !mayRead(next, source.signer);
  const witnesses = [source, ...standIns(source, next)];
  return awaitResult(access, witnesses, current, transaction, losesAccess);
}

/** An orderer that an update removes from the channel stops serving it. The others can tell. */
function standIns(source: ChannelAccess['source'], next: ChannelConfig): OrdererAccess[] {
  if (!('orderer' in source)) return [];
  const { signer, orderer } = source;
  return next.ordererEndpoints.map(({ address, tlsRoots: roots }) => {
    const tls = orderer.tls && { roots, keyPair: orderer.tls.keyPair };
    return { signer, orderer: { ...orderer, address, tls } };
  });
}

/**
 * Asks the first witness, and the next only after a failure. It polls, since a stream would not
 * outlive the election that a change of consenters may cause.
 */
async function awaitResult(
  access: ChannelAccess,
  witnesses: readonly ChannelAccess['source'][],
  base: ChannelConfig,
  transaction: Buffer,
  losesAccess: boolean,
): Promise<ConfigBlock | undefined> {
  const deadline = Date.now() + access.timeoutMs;
  const failures: string[] = [];
  do {
    const source = witnesses[failures.length % witnesses.length] ?? access.source;
    const timeoutMs = Math.max(deadline - Date.now(), POLL_INTERVAL_MS);
    try {
      const asking = { ...access, source, timeoutMs, bestEffort: true };
      const result = await findResult(asking, base, transaction);
      if (result) return result;
    } catch (error) {
      if (error instanceof ConfigError) throw error;
      const isForbidden = error instanceof RefusedBlockError && error.status === Status.FORBIDDEN;
      if (isForbidden && losesAccess) return undefined;
      failures.push(messageOf(error));
    }
    await sleep(POLL_INTERVAL_MS);
  } while (Date.now() < deadline);
  const reason = failures.length > 0 ? ` (${failures.at(-1)})` : '';
  throw new Error(
    'the orderer accepted the update, but it was not seen in force within ' +
      `${formatDuration(access.timeoutMs)}${reason}. It may yet be: check with "show"`,
  );
}

/** Looks through the config blocks since `base`. Throws `ConfigError` if a rival update won. */
async function findResult(
  access: ChannelAccess,
  base: ChannelConfig,
  transaction: Buffer,
): Promise<ConfigBlock | undefined> {
  const latest = await fetchConfig(access);
  if (latest.config.sequence <= base.sequence) return undefined;
  for (let block = latest; block.config.sequence > base.sequence;) {
    if (resultsFrom(block, transaction)) return block;
    const previous = lastConfigIndex(await read(access, block.number - 1n));
    if (previous >= block.number) throw new Error(`block ${block.number - 1n} is malformed`);
    block = openConfigBlock(await read(access, previous));
  }
  try {
    review(latest.config, transaction);
    return undefined;
  } catch (error) {
    if (!(error instanceof ConfigError)) throw error;
    throw new ConfigError(`another update came first, in block ${latest.number}: ${error.message}`);
  }
}

function read(access: ChannelAccess, block: BlockRequest['block']): Promise<Block> {
  const { source, ...request } = access;
  return fetchBlock(source, { ...request, block });
}

function openConfigBlock(block: Block): ConfigBlock {
  const config = ChannelConfig.fromBlock(block);
  const { lastUpdate } = ConfigEnvelope.decode(openTransactionAt(block, 0).data);
  const update = lastUpdate && openUpdate(Envelope.encode(lastUpdate)).update.configUpdate;
  return { number: block.header?.number ?? 0n, config, update };
}

/** By the policy that guards an orderer's Deliver service. */
function mayRead(config: ChannelConfig, signer: Signer): boolean {
  const data = Buffer.from(config.channelId);
  const signed = [{ identity: signer.serialized, data, signature: signer.sign(data) }];
  const inMaintenance = Boolean(config.orderer?.consensusState);
  const path = inMaintenance ? '/Channel/Orderer/Readers' : '/Channel/Readers';
  return config.authorize(path, signed).satisfied;
}
