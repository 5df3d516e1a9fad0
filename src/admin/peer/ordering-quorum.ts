// Sending to a BFT channel, where no one orderer can be trusted to pass an envelope on.
import { setMaxListeners } from 'node:events';
import { isTaken } from '../../deliver/rejection.js';
import { sleep } from '../../runtime/backoff.js';
import { dial } from '../../runtime/grpc/client.js';
import { messageOf } from '../../wire/errors.js';
import type { Endpoint } from './connection.js';
import type { broadcast, Ordering } from './ordering.js';

/** For the orderers that are still to answer when enough have: one of them may be the leader. */
const GRACE_MS = 500;

/** Resolves once `wanted` are connected, or all if there are fewer. The others go on connecting. */
export async function dialAll(
  named: readonly Endpoint[],
  wanted: number,
  sendTo: typeof broadcast,
): Promise<Ordering> {
  const endpoints = [...new Map(named.map((it) => [it.address, it])).values()];
  const addresses = endpoints.map(({ address }) => address);
  const needed = Math.min(wanted, endpoints.length);
  const closing = new AbortController();
  const { signal } = closing;
  setMaxListeners(0, signal);
  const clients = endpoints.map((endpoint) => dial({ ...endpoint, signal }));
  const close = (): void => {
    closing.abort();
    for (const client of clients) client.then((it) => it.close()).catch(() => undefined);
  };
  try {
    await enoughOf(clients, needed, addresses, 'can be reached');
  } catch (error) {
    close();
    throw error;
  }
  return {
    addresses: addresses.join(', '),
    async send(envelope, timeoutMs): Promise<void> {
      const sent = clients.map(async (client) =>
        sendTo(await client, envelope, timeoutMs, isTaken),
      );
      await enoughOf(sent, needed, addresses, 'accepted it');
      await Promise.race([Promise.allSettled(sent), sleep(GRACE_MS, signal)]);
    },
    close,
  };
}

/** Settles as soon as it is certain whether `needed` of the attempts succeed. */
function enoughOf(
  attempts: readonly Promise<unknown>[],
  needed: number,
  addresses: readonly string[],
  deed: string,
): Promise<void> {
  const shortfall =
    needed === 1
      ? `none of the channel's ${attempts.length} orderers`
      : `fewer than ${needed} of the channel's ${attempts.length} orderers`;
  const failures: string[] = [];
  let successes = 0;
  return new Promise((resolve, reject) => {
    for (const [index, attempt] of attempts.entries()) {
      attempt.then(
        () => ++successes === needed && resolve(),
        (error: unknown) => {
          failures.push(`${addresses[index]}: ${messageOf(error)}`);
          if (attempts.length - failures.length >= needed) return;
          reject(new Error(`${shortfall} ${deed} (${failures.join('; ')})`));
        },
      );
    }
  });
}
