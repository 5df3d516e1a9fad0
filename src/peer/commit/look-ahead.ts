import type { ChannelConfig } from '../../channel/config.js';
import type { SignatureVerifier } from '../../crypto/verifier.js';
import { type PreparedBlock, prepareBlock, type ReceivedBlock } from './prepare.js';

/** Enough to keep the signature pool busy while a block is written. */
const MAX_BLOCKS_AHEAD = 2;

/**
 * Prepares blocks as they arrive, a few ahead of the one being consumed, and yields them in order.
 * A failure surfaces in its turn, after the blocks before it. The caller must end `source`.
 */
export async function* prepareAhead(
  source: AsyncIterator<ReceivedBlock, void>,
  initialConfig: ChannelConfig,
  verifier: SignatureVerifier,
): AsyncGenerator<PreparedBlock, void> {
  let config = initialConfig;

  async function start(): Promise<{ result: Promise<PreparedBlock> } | undefined> {
    const next = await source.next();
    if (next.done) return undefined;
    const { mayChangeConfig, result } = prepareBlock(next.value, config, verifier);
    if (mayChangeConfig) config = (await result).nextConfig;
    return { result: awaitedLater(result) };
  }

  let last = awaitedLater(start());
  const queue = [last];
  for (;;) {
    while (queue.length <= MAX_BLOCKS_AHEAD) {
      last = awaitedLater(last.then((previous) => previous && start()));
      queue.push(last);
    }
    const started = await queue.shift();
    if (!started) return;
    yield await started.result;
  }
}

/** Keeps a rejection from counting as unhandled while the promise waits in the queue. */
function awaitedLater<T>(promise: Promise<T>): Promise<T> {
  promise.catch(() => undefined);
  return promise;
}
