import { setTimeout as sleep } from 'node:timers/promises';
import { messageOf } from '../../wire/errors.js';
import type { Block } from '../../wire/pb/common.js';
import { fetchBlock, RefusedBlockError } from '../peer/channel.js';
import { updateChannel } from '../peer/config-update.js';
import type { OrdererAccess } from '../peer/connection.js';

const DEFAULT_TIMEOUT_MS = 10_000;
const RETRY_MS = 100;
/** Even with no time to wait, one request gets long enough to be answered. */
const MIN_ATTEMPT_MS = 1000;

export interface CreationRequest {
  readonly channelId: string;
  /** As `channelCreationTransaction` makes it, with any signatures gathered so far. */
  readonly transaction: Buffer;
  /** How long to wait for the genesis block, once the orderer has accepted the request. */
  readonly timeoutMs?: number;
  readonly onAccepted?: () => void;
}

/** Signs a creation transaction, hands it to the orderer, and returns the channel's block 0. */
export async function createChannel(
  access: OrdererAccess,
  { channelId, transaction, timeoutMs = DEFAULT_TIMEOUT_MS, onAccepted }: CreationRequest,
): Promise<Block> {
  await updateChannel(access, channelId, transaction);
  onAccepted?.();
  return awaitGenesisBlock(access, channelId, performance.now() + timeoutMs);
}

/** The channel is unknown until the request is ordered, and then unavailable until it has a leader. */
async function awaitGenesisBlock(
  access: OrdererAccess,
  channelId: string,
  deadline: number,
): Promise<Block> {
  let refusal: RefusedBlockError | undefined;
  for (;;) {
    const timeoutMs = Math.max(Math.ceil(deadline - performance.now()), MIN_ATTEMPT_MS);
    try {
      return await fetchBlock(access, { channelId, block: 0n, timeoutMs });
    } catch (cause) {
      if (cause instanceof RefusedBlockError) refusal = cause;
      if (performance.now() >= deadline) throw timedOut(channelId, refusal ?? cause);
    }
    await sleep(RETRY_MS);
  }
}

function timedOut(channelId: string, cause: unknown): Error {
  return new Error(
    `timeout waiting for channel creation (${messageOf(cause)}). The orderer accepted the request, ` +
      `so ${channelId} may exist: try "peer channel fetch 0 -c ${channelId}" before creating it again`,
    { cause },
  );
}
