import type { ChannelConfig } from '../../channel/config.js';
import type { SignatureVerifier } from '../../crypto/verifier.js';
import type { BlockBudget } from './block-budget.js';
import { type PreparedBlock, prepareBlock, type ReceivedBlock } from './prepare.js';

/** Enough to keep the signature pool busy while a block is written. */
const MAX_BLOCKS_AHEAD = 2;

/** What the channels of one peer share. */
export interface Workshop {
  readonly verifier: SignatureVerifier;
  readonly budget: BlockBudget;
}

interface Started {
  readonly result: Promise<PreparedBlock>;
  readonly release: () => void;
}

/**
 * Prepares blocks as they arrive, a few ahead of the one being consumed, and yields them in order.
 * A failure surfaces in its turn, after the blocks before it. The caller must end `source`.
 */
export async function* prepareAhead(
  source: AsyncIterator<ReceivedBlock, void>,
  initialConfig: ChannelConfig,
  { verifier, budget }: Workshop,
): AsyncGenerator<PreparedBlock, void> {
  let config = initialConfig;

  async function start(): Promise<Started | undefined> {
    const next = await source.next();
    if (next.done) return undefined;
    const release = await budget.take(bytesIn(next.value));
    try {
      const { mayChangeConfig, result } = prepareBlock(next.value, config, verifier);
      if (mayChangeConfig) config = (await result).nextConfig;
      return { result: awaitedLater(result), release };
    } catch (error) {
      release();
      throw error;
    }
  }

  let last = awaitedLater(start());
  const queue = [last];
  try {
    for (;;) {
      while (queue.length <= MAX_BLOCKS_AHEAD) {
        last = awaitedLater(last.then((previous) => previous && start()));
        queue.push(last);
      }
      const started = await queue[0];
      if (!started) return;
      yield await started.result;
      started.release();
      void queue.shift();
    }
  } finally {
    for (const left of queue) void awaitedLater(left.then((started) => started?.release()));
  }
}

function bytesIn({ data }: ReceivedBlock): number {
  return data?.data.reduce((sum, envelope) => sum + envelope.length, 0) ?? 0;
}

/** Keeps a rejection from counting as unhandled while the promise waits in the queue. */
function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}
