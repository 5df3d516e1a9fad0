import { sleep } from '../../../../runtime/backoff.js';
import { messageOf } from '../../../../wire/errors.js';
import { PartitionLostError } from '../partition.js';
import type { Context } from './connection.js';
import { hasCode } from './errors.js';
import type { KafkaSettings } from './settings.js';

export const TOO_LARGE = ['MESSAGE_TOO_LARGE', 'RECORD_LIST_TOO_LARGE'];

/** Tries again after each of `pauses`, and throws the last failure, or one that cannot pass. */
export async function retrying<T>(
  context: Context,
  pauses: Iterator<number, void>,
  attempt: () => Promise<T>,
): Promise<T> {
  for (;;) {
    try {
      return await attempt();
    } catch (error) {
      context.signal.throwIfAborted();
      const pause = pauses.next();
      const isFinal = error instanceof PartitionLostError || hasCode(error, ...TOO_LARGE);
      if (pause.done || isFinal) throw error;
      context.trace(`Trying again in ${pause.value} ms: ${messageOf(error)}`);
      await sleep(pause.value, context.signal);
    }
  }
}

export function* pausesOf(retry: KafkaSettings['Retry']['Producer']): Generator<number, void> {
  for (let retries = 0; retries < retry.RetryMax; retries++) yield retry.RetryBackoff;
}

export function* shortThenLong(retry: KafkaSettings['Retry']): Generator<number, void> {
  yield* during(retry.ShortTotal, retry.ShortInterval);
  yield* during(retry.LongTotal, retry.LongInterval);
}

function* during(totalMs: number, intervalMs: number): Generator<number, void> {
  const end = performance.now() + totalMs;
  while (performance.now() < end) yield intervalMs;
}
